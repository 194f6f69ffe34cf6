import { UserError } from "../../text/errors.ts";
import type { SourceText } from "../../text/source-text.ts";
import { suggest } from "../../text/suggest.ts";
import type { Budget } from "../limits.ts";
import { parseMod, parseMods, type Rewrite } from "./mods.ts";
import { Phrase } from "./phrase.ts";
import { parseRange } from "./range.ts";
import type { Value } from "./yaml.ts";

/** One item of a step's `in`. */
export interface List {
  readonly name: string;
  readonly entries: readonly Phrase[];
}

/** What a target gives one command. */
export interface Batch {
  /** As they stand in their lists. */
  readonly picked: readonly Phrase[];
  readonly rewritten: readonly Phrase[];
  readonly separator: string;
}

const KEYS = ["file", "line", "mod", "mods", "sep", "comment"];
const LINE = /^\s*(\/.*?\/|[^:]*?) ?(?:: ?(\d*) ?(?::\s*(?:'(.*)'|"(.*)")?)?)?\s*$/s;
const LONGEST_LINE = 10_000;

/** Has a fault that knows no place point at an offset. */
export function locating<T>(source: SourceText, at: number, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof UserError) || error.place !== undefined) throw error;
    const [problem = "", ...hint] = error.message.split("\n");
    throw source.error(at, problem, hint.join("\n"));
  }
}

/** Evaluates a LEASH expression. */
export function batchesOf(
  name: string,
  expression: Value,
  lists: readonly List[],
  source: SourceText,
  budget: Budget,
): Batch[] {
  if (expression.kind !== "mapping") {
    throw source.error(
      expression.at,
      `${name} must be a LEASH expression`,
      "Write it in braces, or {} for the defaults.",
    );
  }
  const { entries, at } = expression;
  for (const [key, entry] of entries) {
    if (!KEYS.includes(key)) throw source.error(entry.at, `a LEASH expression has no key ${key}`, suggest(key, KEYS));
  }
  const read = <T>(key: string, use: (text: string) => T): T | undefined => {
    const value = entries.get(key)?.value;
    if (value?.kind === "text") return locating(source, value.at, () => use(value.text));
    if (value) throw source.error(value.at, `${key} must be text`, "Put its value in quotes.");
    return undefined;
  };

  const chosen = read("file", (text) => parseRange(text)(lists, (list) => list.name)) ?? lists;
  budget.spend(at, 0, chosen.reduce((sum, list) => sum + list.entries.length, 0) / 4);
  const all = chosen.flatMap((list) => list.entries);
  const line = read("line", (text) => {
    if (text.length > LONGEST_LINE)
      throw new UserError(`line is longer than the limit of ${LONGEST_LINE} characters`, {
        hint: "Use ranges, or put the entries in a list of their own.",
      });
    const [, range, group, single, double] = LINE.exec(text) ?? [];
    if (range === undefined)
      throw new UserError("line must be RANGE, RANGE:GROUP or RANGE:GROUP:'SEP'", {
        hint: "Write it as in \"-:2:','\", with the separator in quotes.",
      });
    return {
      picked: parseRange(range)(all, (entry) => entry.text),
      group: Number(group || 1),
      separator: single ?? double,
    };
  });
  const { picked = all, group = 1 } = line ?? {};
  const separator = line?.separator ?? read("sep", (text) => text) ?? " ";

  const mods = entries.get("mods");
  if (mods && entries.has("mod"))
    source.warn(mods.at, "mods is ignored, because there is a mod too", "Keep one of them.");
  const apply = (rewrite: Rewrite): Phrase[] =>
    picked.map((entry) => {
      const pieces = rewrite(entry);
      budget.spend(
        at,
        pieces.reduce((sum, piece) => sum + (typeof piece === "string" ? piece : piece.text).length + 1, 0),
      );
      return Phrase.join(pieces);
    });
  const rewritten =
    read("mod", (text) => apply(parseMod(text))) ?? read("mods", (text) => apply(parseMods(text))) ?? picked;

  const size = Math.min(group || picked.length, picked.length);
  return Array.from({ length: size && Math.ceil(picked.length / size) }, (_, i) => {
    return {
      picked: picked.slice(i * size, (i + 1) * size),
      rewritten: rewritten.slice(i * size, (i + 1) * size),
      separator,
    };
  });
}
