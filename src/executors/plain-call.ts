import type { PlainCall } from "./executor.ts";

/** Bash's keywords and built-in commands, of those that look like a program's name. */
const NO_PROGRAMS = new Set(
  `. : alias bg bind break builtin caller case cd command compgen complete compopt continue coproc declare dirs disown
  do done echo elif else enable esac eval exec exit export false fc fg fi for function getopts hash help history if in
  jobs kill let local logout mapfile popd printf pushd pwd read readarray readonly return select set shift shopt source
  suspend test then time times trap true type typeset ulimit umask unalias unset until wait while`.split(/\s+/),
);
const LITERAL = /^[\w@%+=:,./-]+$/;

/**
 * What a script does, if all it does is call one program, as `wc -w < ${book} > count.txt` does. Starting a shell
 * for that takes longer than most small programs do.
 */
export function plainCallOf(pieces: readonly string[], gaps: readonly (readonly string[])[]): PlainCall | undefined {
  // A gap is a NUL here, which no script can hold.
  const tokens = pieces
    .join("\0")
    .replace(/^[ \t\n]+|[ \t\n]+$/g, "")
    .split(/[ \t]+/);
  const [program = ""] = tokens;
  if (!LITERAL.test(program) || /[=%]/.test(program) || NO_PROGRAMS.has(program)) return undefined;
  const words: string[] = [];
  const files: Record<string, string> = {};
  let gap = 0;
  for (let i = 0; i < tokens.length; i++) {
    const arrow = tokens[i] === "<" || tokens[i] === ">" ? tokens[i++] : undefined;
    const token = tokens[i] ?? "";
    const texts = token === "\0" ? gaps[gap++] : LITERAL.test(token) ? [token] : undefined;
    if (!texts) return undefined;
    if (arrow === undefined) for (const text of texts) words.push(text);
    else if (texts.length !== 1 || arrow in files || ">" in files || texts[0]?.startsWith("/dev/")) return undefined;
    else files[arrow] = texts[0] as string;
  }
  return gap === gaps.length ? { words, reads: files["<"], writes: files[">"] } : undefined;
}
