import type { SourceText } from "../text/source-text.ts";

/** Each is far above real use, and low enough that a runaway is refused within seconds. */
export const LIMITS = {
  /** In bytes: a script or a project. */
  file: 8 << 20,
  /** In bytes. */
  list: 64 << 20,
  /** In characters: one value, with its variables filled in. */
  value: 1 << 20,
  /** In characters: all that a file expands to. */
  expansion: 128 << 20,
  /** Of YAML, and of variables that refer to variables. */
  nesting: 100,
  /** In milliseconds: one regular expression over one list. */
  matching: 2000,
} as const;

/** What an item costs beyond its text, so that a million empty ones count too. */
const OVERHEAD = 32;

/** Counts all that one file expands to. */
export class Budget {
  readonly #source: SourceText;
  #left: number = LIMITS.expansion;

  constructor(source: SourceText) {
    this.#source = source;
  }

  /** Call this before the text is made. `at` is the offset of what asks for it. */
  spend(at: number, characters: number, items = 1): void {
    this.#left -= characters + items * OVERHEAD;
    if (this.#left >= 0) return;
    const problem = `the file expands to more than the limit of ${LIMITS.expansion} characters`;
    throw this.#source.error(at, problem, "Look for something that is doubled again and again, or split the work.");
  }

  /** The same for the value of a variable, which has a limit of its own. */
  spendOnValue(at: number, characters: number): void {
    if (characters > LIMITS.value) {
      const problem = `this value expands to more than the limit of ${LIMITS.value} characters`;
      throw this.#source.error(at, problem, "Look for a variable that is doubled again and again.");
    }
    this.spend(at, characters);
  }
}
