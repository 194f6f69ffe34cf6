import { posix } from "node:path";
import type { SourceText } from "../../text/source-text.ts";
import { suggest } from "../../text/suggest.ts";
import type { Block, Pair } from "./syntax.ts";
import { textOf } from "./variables.ts";

/** A value in a block, with the offset to blame. */
export interface Value {
  readonly text: string;
  readonly at: number;
}

export interface Input {
  readonly kind: "input";
  readonly location: Value;
  readonly isDir: boolean;
  readonly name: string | undefined;
  readonly executable: boolean | undefined;
}

export type Resource =
  | Input
  | { readonly kind: "file"; readonly path: string; readonly folder: Value }
  | { readonly kind: "output"; readonly id: Value; readonly suffix: string; readonly isDir: boolean }
  | { readonly kind: "ref"; readonly id: Value };

const KEYS = {
  input: ["input", "type", "name", "executable"],
  file: ["file", "package"],
  output: ["output", "type", "suffix"],
  ref: ["ref"],
  package: ["id", "source", "name"],
} as const;
const KINDS = ["input", "file", "output", "ref"] as const;
const LONGEST_NAME = 200;

/** The pairs of one block, with its variables filled in. */
class Fields {
  readonly #pairs = new Map<string, Pair>();
  readonly #block: Block;
  readonly #source: SourceText;

  constructor(block: Block, kind: keyof typeof KEYS, source: SourceText) {
    const known: readonly string[] = KEYS[kind];
    for (const pair of block.pairs) {
      if (!known.includes(pair.key)) source.warn(pair.at, `the key ${pair.key} is ignored`, suggest(pair.key, known));
      else if (this.#pairs.has(pair.key)) source.warn(pair.at, `${pair.key} is given twice`, "The last one counts.");
      this.#pairs.set(pair.key, pair);
    }
    this.#block = block;
    this.#source = source;
  }

  optional(key: string): Value | undefined {
    const value = this.#pairs.get(key)?.value;
    return value && { text: textOf(value), at: value.at };
  }

  required(key: string): Value {
    const value = this.optional(key);
    if (value?.text) return value;
    if (value) throw this.#source.error(value.at, `${key} is empty`, "Give it a value.");
    throw this.#source.error(this.#block.at, `this block has no ${key}`, `Add ${key}: … to it.`);
  }

  /** An unknown word gets a warning, and counts as none. */
  choice(key: string, words: readonly string[]): string | undefined {
    const value = this.optional(key);
    if (!value || words.includes(value.text)) return value?.text;
    this.#source.warn(value.at, `the ${key} "${value.text}" is not known, and is ignored`, suggest(value.text, words));
    return undefined;
  }

  /** Checks that `prefix` and the value together can be the name of a file. */
  name(value: Value, prefix = ""): string {
    const name = prefix + value.text;
    if (!/^\.{0,2}$|\//.test(name) && Buffer.byteLength(name) <= LONGEST_NAME) return value.text;
    throw this.#source.error(
      value.at,
      `"${name.slice(0, 60)}" cannot be the name of a file`,
      `Use at most ${LONGEST_NAME} bytes, and no slash.`,
    );
  }

  input(key: string, isDir: boolean): Input {
    const name = this.optional("name");
    const executable = this.choice("executable", ["true", "false"]);
    return {
      kind: "input",
      location: this.required(key),
      isDir,
      name: name && this.name(name),
      executable: executable === undefined ? undefined : executable === "true",
    };
  }
}

export function readPackage(block: Block, source: SourceText): [id: Value, input: Input] {
  const fields = new Fields(block, "package", source);
  return [fields.required("id"), fields.input("source", true)];
}

export function readResource(block: Block, source: SourceText): Resource {
  const [kind, other] = KINDS.filter((key) => block.pairs.some((pair) => pair.key === key));
  if (kind === undefined) {
    const [first] = block.pairs;
    throw source.error(first?.at ?? block.at, "this block names no resource", suggest(first?.key ?? "", KINDS));
  }
  if (other) throw source.error(block.at, `this block has both ${kind} and ${other}`, "Write a block for each.");
  const fields = new Fields(block, kind, source);
  if (kind === "input") return fields.input(kind, fields.choice("type", ["file", "dir", "url"]) === "dir");
  const value = fields.required(kind);
  if (kind === "ref") return { kind, id: value };
  if (kind === "output") {
    const id = fields.name(value);
    const suffix = fields.optional("suffix");
    return {
      kind,
      id: value,
      suffix: suffix ? fields.name(suffix, id) : "",
      isDir: fields.choice("type", ["file", "dir"]) === "dir",
    };
  }
  const path = posix.normalize(`./${value.text}`).replace(/\/$/, "");
  if (!/^\.\.(\/|$)/.test(path)) return { kind, path, folder: fields.required("package") };
  throw source.error(value.at, `${value.text} is outside its package`, "Give a path within it.");
}
