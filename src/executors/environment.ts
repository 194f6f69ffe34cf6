import { shellQuote } from "../text/shell-quote.ts";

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
export const FIXED = { LC_ALL: "C", TZ: "UTC" };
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

/** The fields of events and records that hold users' text. In the others a match would be chance. */
const WORDY = new Set([
  "name",
  "label",
  "description",
  "version",
  "command",
  "value",
  "files",
  "reason",
  "logEnd",
  "line",
  "message",
  "log",
  "warnings",
  "params",
  "part",
  "head",
]);

/** An event or a record without the values of some variables. */
export function withoutSecrets<T>(subject: T, variables: ReadonlySet<string>): T {
  if (variables.size === 0 || present([...variables]).length === 0) return subject;
  const clean = (value: unknown, isWordy: boolean): unknown => {
    if (typeof value === "string") return isWordy ? redact(value, variables) : value;
    if (typeof value !== "object" || value === null) return value;
    if (Array.isArray(value)) return value.map((item) => clean(item, isWordy));
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, clean(item, isWordy || WORDY.has(key))]),
    );
  };
  return clean(subject, false) as T;
}

/** Replaces the values of some variables by their names. `encoding` is how the text was read from bytes. */
export function redact(text: string, variables: Iterable<string>, encoding: "utf8" | "latin1" = "utf8"): string {
  const secrets = present([...variables]).filter(([, value]) => value.length >= SHORTEST_SECRET);
  return secrets
    .sort(([, a], [, b]) => b.length - a.length)
    .flatMap(([name, value]) =>
      spellingsOf(value).map((spelling) => [name, Buffer.from(spelling).toString(encoding)] as const),
    )
    .reduce((rest, [name, spelling]) => rest.replaceAll(spelling, `<${name}>`), text);
}

/** A value as it is, as it stands in JSON and in a quoted command, and line by line, as `console.log` breaks it up. */
function spellingsOf(value: string): string[] {
  const lines = value
    .split(/\r?\n/)
    .map((line) => line.trim())
    .filter((line) => line.length >= 2 * SHORTEST_SECRET);
  return [
    ...new Set([value, JSON.stringify(value).slice(1, -1), shellQuote(value).replace(/^'(.*)'$/s, "$1"), ...lines]),
  ];
}
