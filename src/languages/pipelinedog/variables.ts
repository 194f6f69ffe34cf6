import type { SourceText } from "../../text/source-text.ts";
import { suggest } from "../../text/suggest.ts";
import { type Budget, LIMITS } from "../limits.ts";
import { reservedWordAt } from "./mods.ts";
import type { Entry, Mapping, Scalar, Value } from "./yaml.ts";

interface Reference {
  /** Without its `$`. */
  readonly name: string;
  readonly value: Value;
}

/** The longest name of a mapping, or of one within it, that `text` has at `start`. */
function longestIn(entries: ReadonlyMap<string, Entry>, text: string, start: number): Reference | undefined {
  let best: Reference | undefined;
  for (const length of lengthsOf(entries)) {
    const end = start + length;
    const name = text.slice(start, end);
    const value = end <= text.length && !/\w/.test(text.charAt(end)) ? entries.get(name)?.value : undefined;
    if (!value) continue;
    const inner = value.kind === "mapping" && text[end] === "." ? longestIn(value.entries, text, end + 1) : undefined;
    const found = inner ? { name: `${name}.${inner.name}`, value: inner.value } : { name, value };
    if (found.name.length > (best?.name.length ?? 0)) best = found;
  }
  return best;
}

const knownLengths = new WeakMap<object, readonly number[]>();

function lengthsOf(entries: ReadonlyMap<string, Entry>): readonly number[] {
  const lengths = knownLengths.get(entries) ?? [...new Set(Array.from(entries.keys(), (key) => key.length))];
  knownLengths.set(entries, lengths);
  return lengths;
}

/** Fills in variables as one step sees them: the top-level entries first, and then its own keys. */
export class Scope {
  readonly #tables: readonly ReadonlyMap<string, Entry>[];
  readonly #source: SourceText;
  readonly #budget: Budget;
  /** Outside `mods` and inside. Each value is expanded once, however many aliases or references lead to it. */
  readonly #done = [new Map<Value, Value>(), new Map<Value, Value>()] as const;
  readonly #path: Reference[] = [];
  #depth = 0;

  constructor(tables: readonly ReadonlyMap<string, Entry>[], source: SourceText, budget: Budget) {
    this.#tables = tables;
    this.#source = source;
    this.#budget = budget;
  }

  #referenceAt(text: string, dollar: number, inMods: boolean): Reference | undefined {
    let best: Reference | undefined;
    const reserved = inMods ? (reservedWordAt(text, dollar + 1)?.length ?? 0) : 0;
    for (const table of this.#tables) {
      const found = longestIn(table, text, dollar + 1);
      if (found && found.name.length > (best?.name.length ?? reserved)) best = found;
    }
    return best;
  }

  isOneReference({ text }: Scalar): boolean {
    return text.startsWith("$") && this.#referenceAt(text, 0, false)?.name.length === text.length - 1;
  }

  expand(value: Value, inMods = false): Value {
    const done = this.#done[inMods ? 1 : 0];
    const expanded = done.get(value) ?? this.#expand(value, inMods);
    done.set(value, expanded);
    return expanded;
  }

  #expand(value: Value, inMods: boolean): Value {
    this.#budget.spend(value.at, 0, value.kind === "sequence" ? value.items.length : 1);
    if (++this.#depth > 3 * LIMITS.nesting) throw this.#tooDeep(value.at);
    try {
      return this.#expandParts(value, inMods);
    } finally {
      this.#depth--;
    }
  }

  #tooDeep(at: number): Error {
    return this.#source.error(
      at,
      `variables nest deeper than the limit of ${LIMITS.nesting}`,
      "Write some of them out.",
    );
  }

  #expandParts(value: Value, inMods: boolean): Value {
    if (value.kind === "sequence") return { ...value, items: value.items.map((item) => this.expand(item, inMods)) };
    if (value.kind === "text") return this.#fill(value, inMods);
    if (value.kind === "null") return value;
    const entries = Array.from(value.entries, ([key, entry]): [string, Entry] => {
      return [key, key === "comment" ? entry : { ...entry, value: this.expand(entry.value, key === "mods") }];
    });
    return { ...value, entries: new Map(entries) } satisfies Mapping;
  }

  #follow(reference: Reference, at: number, inMods: boolean): Value {
    const names = (from: number): string =>
      [...this.#path.slice(from), reference].map(({ name }) => `$${name}`).join(" -> ");
    const first = this.#path.findIndex(({ value }) => value === reference.value);
    if (first >= 0)
      throw this.#source.error(
        at,
        `these variables need each other: ${names(first)}`,
        "Write one of them out. For the shell's own, put its name in braces.",
      );
    if (this.#path.length >= LIMITS.nesting) throw this.#tooDeep(at);
    if (reference.name === "comment") return reference.value;
    this.#path.push(reference);
    const value = this.expand(reference.value, inMods);
    this.#path.pop();
    return value;
  }

  #fill(scalar: Scalar, inMods: boolean): Value {
    const { text, at } = scalar;
    const pieces: string[] = [];
    let [done, length] = [0, text.length];
    for (let dollar = text.indexOf("$"); dollar >= 0; dollar = text.indexOf("$", Math.max(done, dollar + 1))) {
      const reference = this.#referenceAt(text, dollar, inMods);
      if (!reference) continue;
      const value = this.#follow(reference, at, inMods);
      if (reference.name.length + 1 === text.length) return value;
      const filled = this.#asText(reference.name, value, scalar, text.slice(dollar + reference.name.length + 1));
      length += filled.length;
      if (length > LIMITS.value) break;
      pieces.push(text.slice(done, dollar), filled);
      done = dollar + 1 + reference.name.length;
    }
    if (length === text.length && done === 0) return scalar;
    this.#budget.spendOnValue(at, length);
    return { ...scalar, text: pieces.join("") + text.slice(done) };
  }

  #asText(name: string, value: Value, { at }: Scalar, rest: string): string {
    if (value.kind === "text") return value.text;
    if (value.kind === "mapping" && name.startsWith("~")) return name;
    if (value.kind === "sequence" && value.items.every((item) => item.kind === "text")) {
      this.#budget.spendOnValue(
        at,
        value.items.reduce((sum, { text }) => sum + text.length + 1, 0),
      );
      return value.items.map(({ text }) => text).join(" ");
    }
    const member = /^\.(\w+)/.exec(rest)?.[1];
    if (value.kind === "mapping" && member)
      throw this.#source.error(at, `$${name} has no ${member}`, suggest(member, value.entries.keys()));
    const what = value.kind === "null" ? "has no value" : `is a ${value.kind}`;
    throw this.#source.error(
      at,
      `$${name} ${what}, so it cannot stand within text`,
      "Give it text, or name one of its members.",
    );
  }
}
