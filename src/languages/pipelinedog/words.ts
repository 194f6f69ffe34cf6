import { homedir } from "node:os";

/** A word of a command, as far as can be told without running it. */
export interface ShellWord {
  /** Without its quotes, and with `~` and the variables of the environment and of the command itself filled in. */
  readonly text: string;
  /** Set if bash would match it against file names. */
  readonly pattern: string | undefined;
  /** A part of it is known only when the command runs. */
  readonly isComputed: boolean;
  /** It follows `>` or `>>`. */
  readonly isRedirect: boolean;
}

const TOKEN =
  /(?<space>\s+|\\\n)|(?<operator>\d*>[>|&]?|&>>?|\$\(|[;&|()<`])|'(?<single>[^']*)'?|"(?<double>(?:[^"\\]+|\\.)*)"?|\\(?<escaped>.?)|(?<variable>\$(?:\w+|\{[^}]*\}?))|(?<bare>[^\s;&|()<>`'"\\$]+|\$)/gs;
const IN_DOUBLE = /\\([$`"\\])|\$\w+|\$\{[^}]*\}?|\$\(|`/g;
const WILD = /[*?]|\[.+\]|\{.*(,|\.\.).*\}/;
const LONGEST_PATTERN = 1000;

function lookUp(variable: string, assigned: ReadonlyMap<string, string | undefined>): string | undefined {
  const name = /^\$(?:(\w+)|\{(\w+)\})$/.exec(variable)?.slice(1).join("");
  // An assignment may only be a fallback, as in `A=${A:-a}`, so the environment comes first.
  return name === "PWD" ? process.cwd() : name && (process.env[name] ?? assigned.get(name));
}

/** Cuts bash text into words. It does not parse: all that matters is which paths the text may name. */
export function wordsOf(script: string): ShellWord[] {
  const words: ShellWord[] = [];
  const assigned = new Map<string, string | undefined>();
  let [text, pattern, wild] = ["", "", ""];
  let [isComputed, isRedirect] = [false, false];
  const add = (piece: string, isBare = false): void => {
    text += piece;
    pattern += piece.replace(isBare ? /[!()]/g : /[*?[\]{}()!\\]/g, "\\$&");
    wild += isBare ? piece : "_";
  };
  const fill = (variable: string): string => {
    const value = lookUp(variable, assigned);
    isComputed ||= value === undefined;
    return value ?? variable;
  };
  const end = (): void => {
    if (wild === "") return;
    const [, name, value] = /^([A-Za-z_]\w*)=(.*)$/s.exec(text) ?? [];
    if (name) assigned.set(name, isComputed || text.length > LONGEST_PATTERN ? undefined : value);
    const isWild = wild.length <= LONGEST_PATTERN && WILD.test(wild);
    words.push({ text, pattern: isWild ? pattern.replace(/\*+/g, "*") : undefined, isComputed, isRedirect });
    [text, pattern, wild, isComputed, isRedirect] = ["", "", "", false, false];
  };
  for (const { groups = {} } of script.replace(/\$\(pwd\)|`pwd`/g, "$${PWD}").matchAll(TOKEN)) {
    const { space, operator, single, double, escaped, variable, bare } = groups;
    if (operator === "$(" || operator === "`") {
      add("");
      isComputed = true;
    }
    if (space !== undefined || operator !== undefined) end();
    if (operator !== undefined) isRedirect = operator.includes(">");
    if (bare !== undefined) add(wild === "" ? bare.replace(/^~(?=\/|$)/, homedir) : bare, true);
    if (variable !== undefined) add(fill(variable));
    if (double !== undefined) add(double.replace(IN_DOUBLE, (match, char?: string) => char ?? fill(match)));
    if (single !== undefined || escaped !== undefined) add(single ?? escaped ?? "");
  }
  end();
  return words;
}
