import yaml from "js-yaml";
import type { SourceText } from "../../text/source-text.ts";
import { LIMITS } from "../limits.ts";

/** A YAML value with the offset at which it starts. Every scalar is text. What an alias names is shared. */
export type Value = Scalar | Sequence | Mapping | { readonly kind: "null"; readonly at: number };

export interface Scalar {
  readonly kind: "text";
  readonly at: number;
  readonly text: string;
}

interface Sequence {
  readonly kind: "sequence";
  readonly at: number;
  readonly items: readonly Value[];
}

export interface Mapping {
  readonly kind: "mapping";
  readonly at: number;
  readonly entries: ReadonlyMap<string, Entry>;
}

export interface Entry {
  /** Of the key. */
  readonly at: number;
  readonly value: Value;
}

/** A node as the parser passed over it. */
interface Span {
  readonly start: number;
  end: number;
  result: unknown;
  readonly children: Span[];
}

/** A key with no space before its brace or quote, at the start of a line or a target. YAML would read that as text. */
const TIGHT_KEY =
  /^[ \t]*(?:(?:~[A-Za-z0-9]+|\d+-\d+|out\d*)[ \t]*:(?=\{)|(?:~\w+ *: +\{ *)?(?:mods?|line|file|sep) *:(?="))/;
/** A block of text after `|` or `>`, with its first line. */
const BLOCK = /^( *)\S.*[:-] +[|>][-+\d]* *(?:#.*)?(?:(?:\r\n?|\n)(?:\1[ \t].*|[ \t]*$))*/;
const BLOCK_OR_TIGHT_KEY = new RegExp(`${BLOCK.source}|${TIGHT_KEY.source}`, "gm");
const GAP = /\s+|#.*/y;
const FLOW_HINT =
  "Between braces a comma ends a value, and so does a bracket or a brace. Put the whole value in quotes.";

const HINTS: readonly (readonly [reason: RegExp, hint: string])[] = [
  [/flow collection/, `${FLOW_HINT} Each entry ends in a comma.`],
  [/duplicated/, "Keep one of the two."],
  [/single document/, "Remove the line of three dashes."],
  [/tag|alias/, "Put a value that starts with ! or * in quotes."],
];

/** The parser is js-yaml 4, since stricter ones refuse the unindented braces that real projects have. */
export function parseYaml(source: SourceText): Value {
  const added: number[] = [];
  const text = source.text.replace(BLOCK_OR_TIGHT_KEY, (key, blockIndent: string | undefined, index: number) => {
    if (blockIndent !== undefined) return key;
    added.push(index + key.length + added.length);
    return `${key} `;
  });
  const offsetOf = (position: number): number => {
    let [low, high] = [0, added.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((added[middle] ?? 0) < position) low = middle + 1;
      else high = middle;
    }
    return Math.min(position - low, source.text.length);
  };
  const skipGap = (position: number): number => {
    let at = position;
    for (GAP.lastIndex = at; GAP.test(text); ) at = GAP.lastIndex;
    return at;
  };

  const open: Span[] = [{ start: 0, end: 0, result: null, children: [] }];
  const spans = new Map<unknown, Span>();
  const listener = (event: yaml.EventType, { position, result }: yaml.State): void => {
    if (event === "open") {
      if (open.push({ start: position, end: position, result: null, children: [] }) <= LIMITS.nesting) return;
      throw source.error(offsetOf(position), `this nests deeper than the limit of ${LIMITS.nesting}`, "Flatten it.");
    }
    const span = Object.assign(open.pop() as Span, { end: position, result });
    open.at(-1)?.children.push(span);
    // The innermost node with a result is the one that was written out, and not an alias or a wrapper.
    if (typeof result === "object" && span.children.length > 0 && !spans.has(result)) spans.set(result, span);
  };
  let root: unknown;
  try {
    root = yaml.load(text, { schema: yaml.FAILSAFE_SCHEMA, listener });
  } catch (error) {
    if (!(error instanceof yaml.YAMLException)) throw error;
    const position = error.mark?.position ?? 0;
    const isBareDash = /:[ \t]+-[ \t]*(?:[,}]|$)/.test(text.split(/\r\n?|\n/)[error.mark?.line ?? -1] ?? "");
    const hint = isBareDash
      ? 'A dash by itself needs quotes: "-".'
      : HINTS.find(([reason]) => reason.test(error.reason))?.[1];
    throw source.error(
      offsetOf(position),
      error.reason,
      hint ?? 'Check the indentation, and put a value that holds ": " in quotes.',
    );
  }

  const done = new Map<unknown, Value | undefined>();
  const convert = (result: unknown, at: number, depth: number): Value => {
    if (typeof result !== "object" || result === null)
      return typeof result === "string" ? { kind: "text", at, text: result } : { kind: "null", at };
    const known = done.get(result);
    if (known) return known;
    if (done.has(result) || depth > LIMITS.nesting)
      throw source.error(at, "this alias is part of what it names", "Write the value out.");
    done.set(result, undefined);
    const children = spans.get(result)?.children ?? [];
    const startOf = (span: Span | undefined, fallback: number): number =>
      span ? offsetOf(skipGap(span.start)) : fallback;
    let value: Value;
    if (Array.isArray(result)) {
      value = {
        kind: "sequence",
        at,
        items: result.map((item, i) => convert(item, startOf(children[i], at), depth + 1)),
      };
    } else {
      const places = new Map<string, [key: number, value: number]>();
      for (let i = 0; i < children.length; i += 2) {
        const key = children[i] as Span;
        const keyAt = startOf(key, at);
        if (text[skipGap(key.end)] === ":") places.set(String(key.result), [keyAt, startOf(children[i + 1], keyAt)]);
        else if (typeof key.result === "string")
          throw source.error(
            keyAt,
            `"${key.result.slice(0, 60)}" stands alone, as a key with no value`,
            /^\w+ *:/.test(key.result) ? "Put a space after the colon." : FLOW_HINT,
          );
      }
      const entries = new Map<string, Entry>();
      const members = Object.entries(result).map(
        ([key, member]) => [key, member, ...(places.get(key) ?? [at, at])] as const,
      );
      for (const [key, member, keyAt, valueAt] of members.sort((a, b) => a[2] - b[2])) {
        entries.set(key, { at: keyAt, value: convert(member, member === null ? keyAt : valueAt, depth + 1) });
      }
      const merged = entries.get("<<");
      if (merged)
        throw source.error(
          merged.at,
          "merge keys are not supported",
          "Put what is shared in a variable, and write $name.",
        );
      value = { kind: "mapping", at, entries };
    }
    done.set(result, value);
    return value;
  };
  return convert(root, offsetOf(skipGap(0)), 0);
}
