import { shortPath } from "../../text/site.ts";
import { readSaved, SourceText } from "../../text/source-text.ts";
import { nearest, suggest } from "../../text/suggest.ts";
import { counted } from "../../text/units.ts";
import { Budget, LIMITS } from "../limits.ts";
import type { Given } from "../program.ts";
import { Lists } from "./lists.ts";
import { Phrase } from "./phrase.ts";
import { type Definition, definitionsOf } from "./project.ts";
import { type Batch, batchesOf, type List, locating } from "./target.ts";
import type { Scalar, Value } from "./yaml.ts";

export interface Command {
  /** Bash text. */
  readonly text: string;
  /** What its targets took from `in`, before any rewriting. */
  readonly picked: readonly Phrase[];
  readonly outs: readonly Phrase[];
}

/** A step with its templates filled. */
export interface FilledStep extends Pick<Definition, "id" | "stage" | "at"> {
  readonly name: string | undefined;
  readonly comment: string | undefined;
  readonly commands: readonly Command[];
}

export interface Project {
  readonly source: SourceText;
  readonly steps: readonly FilledStep[];
  readonly warnings: readonly string[];
  /** The list files that were read. */
  readonly lists: readonly string[];
}

const OUT = /^out\d*$/;

/** Reads a project and its lists, and works out every command. */
export function readProject(file: string, { params, lists: given }: Given): Project {
  const source = new SourceText(file, readSaved(file, LIMITS.file));
  const budget = new Budget(source);
  const definitions = definitionsOf(source, params, budget);
  const lists = new Lists(file, given);
  const published = new Map<string, readonly Phrase[]>();
  const steps = definitions.map((definition) => new Filling(definition, source, budget, lists, published).fill());
  const unused = lists.unused.map(
    (path) => `no step reads the list ${shortPath(path)}. Name it in an in, or leave it out.`,
  );
  return { source, steps, warnings: [...source.warnings, ...unused], lists: lists.files };
}

/** The work of filling one step. It adds the step's outs to `published`. */
class Filling {
  readonly #definition: Definition;
  readonly #source: SourceText;
  readonly #budget: Budget;
  readonly #lists: Lists;
  readonly #published: Map<string, readonly Phrase[]>;
  readonly #targets = new Map<string, readonly Batch[]>();
  readonly #known = new Map<string, List | undefined>();

  constructor(
    definition: Definition,
    source: SourceText,
    budget: Budget,
    lists: Lists,
    published: Map<string, readonly Phrase[]>,
  ) {
    this.#definition = definition;
    this.#source = source;
    this.#budget = budget;
    this.#lists = lists;
    this.#published = published;
  }

  fill(): FilledStep {
    const { id, stage, at, keys, scope } = this.#definition;
    const sources = this.#sources();
    const values = new Map<string, Value>();
    for (const [key, { value }] of keys)
      if (!["in", "input", "comment"].includes(key)) values.set(key, scope.expand(value));
    for (const [key, value] of values) {
      if (!key.startsWith("~")) continue;
      if (!/^~[A-Za-z0-9]+$/.test(key))
        throw this.#source.error(
          keys.get(key)?.at ?? at,
          `${key} cannot be the name of a target`,
          "Use letters and digits after the ~.",
        );
      this.#targets.set(key, batchesOf(key, value, sources, this.#source, this.#budget));
    }
    const count = this.#count();
    const run = values.get("run");
    if (run?.kind !== "text" || run.text.trim() === "" || run.text.includes("\0"))
      throw this.#source.error(
        run?.at ?? at,
        "run must be a command",
        "If it starts with a bracket or a brace, put it in quotes.",
      );

    const outs = [...values]
      .filter(([key, value]) => OUT.test(key) && value.kind !== "null")
      .map(([key, value]) => {
        const batches = this.#out(key, value, sources, count);
        this.#published.set(`${id}.${key}`, batches.flat());
        return batches;
      });
    const commands = this.#filled({ ...run, text: run.text.trim() }, count).map(
      (phrase, i): Command => ({
        text: locating(this.#source, run.at, () => phrase.toShell()),
        picked: [...this.#targets.values()].flatMap((batches) => batches[i]?.picked ?? []),
        outs: outs.flatMap((batches) => batches[i] ?? []),
      }),
    );
    const textOf = (value: Value | undefined): string | undefined =>
      (value?.kind === "text" && value.text.trim()) || undefined;
    return { id, stage, at, name: textOf(values.get("name")), comment: textOf(keys.get("comment")?.value), commands };
  }

  #sources(): List[] {
    const { keys, scope } = this.#definition;
    const [first, second] = ["in", "input"].flatMap((key) => keys.get(key) ?? []);
    if (second) throw this.#source.error(second.at, "this step has both in and input", "Keep one of them.");
    const sources: List[] = [];
    const add = (value: Value, isExpanded: boolean, depth: number): void => {
      this.#budget.spend(value.at, 0, 4);
      if (value.kind === "mapping" || depth > LIMITS.nesting)
        throw this.#source.error(
          value.at,
          "in must be a source or a sequence of them",
          "Write it as $list.txt, or as [$list.txt, $1-1.out].",
        );
      if (value.kind === "sequence") for (const item of value.items) add(item, isExpanded, depth + 1);
      if (value.kind !== "text") return;
      // `$in.txt` and `$name.txt` mean those lists, if there are such, and not the step's own keys with a suffix.
      const list = isExpanded || !scope.isOneReference(value) ? this.#list(value) : undefined;
      if (list) sources.push(list);
      else if (!isExpanded) add(scope.expand(value), true, depth);
      else throw this.#unknownSource(value);
    };
    if (first) add(first.value, false, 0);
    return sources;
  }

  #list({ text, at }: Scalar): List | undefined {
    const name = text.trim().replace(/^\$/, "");
    if (this.#known.has(name)) return this.#known.get(name);
    const path = this.#published.has(name) ? undefined : locating(this.#source, at, () => this.#lists.pathOf(name));
    const entries = path === undefined ? this.#published.get(name) : this.#lists.entriesOf(path);
    return this.#known.set(name, entries && { name, entries }).get(name);
  }

  #unknownSource({ text, at }: Scalar): Error {
    const name = text.trim().replace(/^\$/, "").slice(0, 200);
    if (/^\d+-\d+\.out\d*$/.test(name))
      return this.#source.error(at, `no earlier step publishes ${name}`, suggest(name, this.#published.keys()));
    const hint = suggest(name, [...this.#lists.names, ...this.#published.keys()]).replace("There are none.", "");
    return this.#source.error(
      at,
      `there is no list ${name}`,
      `${hint} Give a list with --list, or put it beside the project.`.trim(),
    );
  }

  #count(): number {
    const { id, at, keys } = this.#definition;
    const count = [...this.#targets.values()].reduce(
      (least, { length }) => Math.min(least, length),
      Number.POSITIVE_INFINITY,
    );
    if (this.#targets.size === 0) return 1;
    const [shortest] = [...this.#targets].find(([, batches]) => batches.length === count) ?? [];
    if (count === 0) {
      const hasSource = keys.has("in") || keys.has("input");
      const near = !hasSource && (nearest("in", keys.keys()) ?? nearest("input", keys.keys()));
      this.#source.warn(
        at,
        `${id} has no commands, because ${shortest} picks no entry`,
        near ? `Is "${near}" meant to be in?` : "Check its in, file and line.",
      );
      return 0;
    }
    for (const [name, batches] of this.#targets) {
      const left = batches.slice(count).reduce((sum, { picked }) => sum + picked.length, 0);
      if (left === 0) continue;
      const entries = left === 1 ? "1 entry" : `${left} entries`;
      this.#source.warn(
        at,
        `${name} of ${id} has ${entries} left over`,
        `The step has ${counted(count, "command")}, as many as ${shortest} has batches.`,
      );
    }
    return count;
  }

  /** A template, once for each command. */
  #filled({ text, at }: Scalar, count: number): Phrase[] {
    const names = [...this.#targets.keys()].sort((a, b) => b.length - a.length);
    // The author's text stands at the even positions, and targets at the odd ones.
    const pieces = names.length === 0 ? [text] : text.split(new RegExp(`(${names.join("|")})`));
    return Array.from({ length: count }, (_, command) => {
      const parts = pieces.map((piece, i) => {
        const { rewritten = [Phrase.shell(piece)], separator = "" } =
          (i % 2 === 1 && this.#targets.get(piece)?.[command]) || {};
        this.#budget.spend(
          at,
          rewritten.reduce((sum, entry) => sum + entry.text.length + separator.length + 1, 0),
          0,
        );
        return Phrase.join(rewritten, separator);
      });
      this.#budget.spend(at, 0);
      return Phrase.join(parts);
    });
  }

  /** The entries that each command publishes. */
  #out(key: string, value: Value, sources: readonly List[], count: number): (readonly Phrase[])[] {
    if (value.kind === "sequence")
      throw this.#source.error(value.at, `${key} cannot be a sequence`, "Write out, out1, out2 and so on.");
    if (value.kind === "text" && !this.#targets.has(value.text.trim()))
      return this.#filled(value, count).map((entry) => (entry.text === "" ? [] : [entry]));
    const batches =
      value.kind === "text"
        ? this.#targets.get(value.text.trim())
        : batchesOf(key, value, sources, this.#source, this.#budget);
    return (batches ?? []).slice(0, count).map(({ rewritten }) => rewritten);
  }
}
