import type { SourceText } from "../text/source-text.ts";
import { merge } from "./merge.ts";
import { DEEPEST } from "./parse.ts";
import { type Fields, nested, type Tree, textAt } from "./tree.ts";

const ESCAPES: Readonly<Record<string, string>> = { t: "\t", n: "\n", r: "\r", f: "\f" };
/** A comment, or a line with those that its backslashes join to it. */
const LINE = /^[ \t\f]*(?:[#!].*|((?:[^\\\n]+|\\[\s\S]?)+))/gm;

function unescaped(text: string): string {
  return text.replace(/\\(?:u([\da-fA-F]{4})|(.?))/gs, (_, code: string | undefined, char: string) =>
    code ? String.fromCharCode(Number.parseInt(code, 16)) : (ESCAPES[char] ?? char),
  );
}

/** Reads a Java properties file. Every value is text, and where a key is both a value and an object, the object counts. */
export function parseProperties(source: SourceText): Fields {
  const entries = Array.from(source.text.matchAll(LINE)).flatMap(({ 1: line = "", index: offset }) => {
    const joined = line.replace(/\\(?:\n[ \t\f]*|(.))/g, (all, char?: string) => (char ? all : ""));
    const [, key = "", value = ""] = /^((?:[^\\\s:=]|\\.)*)\s*[:=]?\s*(.*)$/s.exec(joined) ?? [];
    const path = unescaped(key).split(".");
    if (path.length > DEEPEST) throw source.error(offset, `this is nested more than ${DEEPEST} deep`);
    return joined.trim() === "" ? [] : [{ path, value: textAt(unescaped(value), { source, offset }) }];
  });
  const parents = new Set(entries.flatMap(({ path }) => path.map((_, i) => path.slice(0, i).join("."))));
  const trees = entries
    .filter(({ path }) => !parents.has(path.join(".")))
    .map(({ path, value }) => nested(path, value));
  return (mergeAll(trees) ?? { kind: "object", fields: new Map(), at: { source, offset: 0 } }) as Fields;
}

/** By halves, since each merge copies. */
function mergeAll(trees: readonly Tree[]): Tree | undefined {
  const half = trees.length >> 1;
  return half === 0 ? trees[0] : merge(mergeAll(trees.slice(0, half)), mergeAll(trees.slice(half)) as Tree);
}
