/** The variables that locate tools. They reach every command, and are in no key. */
const LOCATORS = [
  "PATH",
  "HOME",
  "USER",
  "TMPDIR",
  "LD_LIBRARY_PATH",
  "DYLD_LIBRARY_PATH",
  "CONDA_PREFIX",
  "CONDA_EXE",
  "CONDA_DEFAULT_ENV",
  "MAMBA_ROOT_PREFIX",
  "VIRTUAL_ENV",
  "PYENV_ROOT",
  "PYENV_VERSION",
  "JAVA_HOME",
  "SLURM_CONF",
];

/** `C` is the one locale that every machine has, so it is the one that gives the same result on all of them. */
const FIXED = { LC_ALL: "C", TZ: "UTC" };
/** Or Python would add `__pycache__` to a folder of code that it was given, which is a write to an input. */
const TIDY = { PYTHONDONTWRITEBYTECODE: "1" };

/** A value this short is no secret, and hiding it would make a log unreadable. */
const SHORTEST_SECRET = 4;

function present(names: readonly string[]): [string, string][] {
  return names.flatMap((name) => {
    const value = process.env[name];
    return value === undefined ? [] : [[name, value] as [string, string]];
  });
}

/** What a command sees before its own `env`. */
export function commandEnvironment(passEnv: readonly string[], cpus: number): Record<string, string> {
  return { ...FIXED, ...TIDY, HEADRACE_CPUS: String(cpus), ...Object.fromEntries(present([...LOCATORS, ...passEnv])) };
}

/** What a command of the small languages sees. */
export function inheritedEnvironment(cpus: number): Record<string, string> {
  return { ...TIDY, ...(process.env as Record<string, string>), HEADRACE_CPUS: String(cpus) };
}

/** Replaces the values of some variables by their names. `encoding` is how the text was read from bytes. */
export function redact(text: string, variables: Iterable<string>, encoding: "utf8" | "latin1" = "utf8"): string {
  const secrets = present([...variables]).filter(([, value]) => value.length >= SHORTEST_SECRET);
  return secrets
    .sort(([, a], [, b]) => b.length - a.length)
    .reduce((rest, [name, value]) => rest.replaceAll(Buffer.from(value).toString(encoding), `<${name}>`), text);
}
