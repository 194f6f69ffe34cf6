import { statSync } from "node:fs";
import { type Digest, digestBytes } from "../digest.ts";
import { readIndex, writeIndex } from "../index-file.ts";
import { analyseFunction, type Syntax } from "./syntax.ts";

const MOST_REMEMBERED = 5000;

const bySource = new Map<string, Syntax | undefined>();
/** What earlier runs found. It holds names and digests, and none of the text. */
const remembered = new Map<Digest, Syntax>();
let analyses = 0;

export function sourceOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}

export function isNative(source: string): boolean {
  return /^function [^(]*\(\) \{ \[native code\] \}$/.test(source);
}

/** Analyses what a function's `toString` gave. Native code, and syntax newer than the parser, give nothing. */
export function functionSyntax(source: string): Syntax | undefined {
  if (!bySource.has(source) && !isNative(source)) {
    const id = digestBytes(source);
    if (!remembered.has(id)) analyses++;
    bySource.set(source, remembered.get(id) ?? analyseFunction(source, id));
  }
  return bySource.get(source);
}

/**
 * Loading the parser and running it cold costs more than all else in code identity, so analyses are kept in a local
 * index. Returns what saves it. An index is used only by the very installation of Headrace that wrote it.
 */
export function recallSyntax(path: string): () => void {
  const { ino, ctimeMs } = statSync(new URL(import.meta.url));
  const installation = `${ino} ${ctimeMs}`;
  const index = readIndex<{ installation: string; entries: Syntax[] }>(path);
  const entries = index?.installation === installation ? index.entries : [];
  for (const syntax of entries) remembered.set(syntax.id, syntax);
  const before = analyses;
  return () => {
    if (analyses === before) return;
    const all = new Map(
      [...bySource.values(), ...entries].flatMap((syntax) => (syntax ? [[syntax.id, syntax] as const] : [])),
    );
    writeIndex(path, { installation, entries: [...all.values()].slice(0, MOST_REMEMBERED) });
  };
}
