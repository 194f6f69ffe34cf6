import { isTask } from "../steps/spec.ts";
import { Lost, mapFinding } from "../store/objects.ts";
import { copyOf } from "./copy.ts";
import type { Node } from "./graph.ts";
import type { Leftovers } from "./leftovers.ts";
import type { Getter, Group, HasBytes, Lazy, Result } from "./result.ts";

/** Gives the caller a value of its own, and notes the files, folders and streams that are in it. */
export type Load = (handles: Set<HasBytes>) => unknown;

function retainOf(node: Node): string {
  return isTask(node.spec) ? node.spec.settings.retain : "auto";
}

/** Remembers a value, or a failure other than missing bytes, which a second try may find. */
export function once(get: Getter): Getter {
  let pending: Getter | undefined = get;
  let value: Promise<unknown> | undefined;
  return () => {
    // The turn of the microtask queue keeps a long chain of derived values off the stack.
    value ??= Promise.resolve()
      .then(pending)
      .then(
        (got) => {
          pending = undefined;
          return got;
        },
        (error: unknown) => {
          if (error instanceof Lost) value = undefined;
          throw error;
        },
      );
    return value;
  };
}

/**
 * Gets values for those that need them, and keeps each in memory for as long as some node may still ask for it.
 *
 * Getting a value has two stages. `prepare` runs the ephemeral steps behind it, and is called before the consumer
 * takes its room on the machine, or a full machine would wait for itself. The load is called after, so that steps
 * which are only waiting in line hold no values.
 */
export class Values {
  readonly #opened = new Map<Node, Getter | Promise<Getter>>();
  /** How many nodes may still read each node's value. */
  readonly #readers = new Map<Node, number>();
  /** The nodes that will read no more. */
  readonly #finished = new Set<Node>();

  /** The nodes whose values may have been passed on inside others. */
  readonly #escaped = new Set<Node>();
  readonly #leftovers: Leftovers;

  constructor(leftovers: Leftovers) {
    this.#leftovers = leftovers;
  }

  onRelease(node: Node, remove: () => unknown): void {
    this.#leftovers.add(node, remove);
  }

  prepare(result: Result): Load | Promise<Load> {
    if (result.kind === "known") return (handles) => copyOf(result.value, handles);
    if (result.kind === "group") return this.#prepareGroup(result);
    // A stored value needs no step to run, so a gather of 100,000 has nothing to wait for here.
    if (result.stored) return async (handles) => copyOf(await (await this.#open(result))(), handles);
    return Promise.resolve(this.#open(result)).then((get) => async (handles) => copyOf(await get(), handles));
  }

  /** Like `prepare`, for a list of results. */
  async prepareAll(results: readonly Result[]): Promise<(handles: Set<HasBytes>) => Promise<unknown[]>> {
    const prepared = results.map((result) => this.prepare(result));
    const loads = prepared.some((load) => load instanceof Promise) ? await Promise.all(prepared) : (prepared as Load[]);
    return (handles) => mapFinding(loads, (load) => load(handles));
  }

  async #prepareGroup({ parts, keys }: Group): Promise<Load> {
    // The turn of the microtask queue keeps deeply nested groups off the stack.
    const load = await Promise.resolve().then(() => this.prepareAll(parts));
    return async (handles) => {
      const values = await Promise.resolve(handles).then(load);
      return keys ? Object.fromEntries(keys.map((key, i) => [key, values[i]])) : values;
    };
  }

  #open(lazy: Lazy): Getter | Promise<Getter> {
    const { node } = lazy;
    const opened = this.#opened.get(node) ?? (lazy.stored ? lazy.open() : Promise.resolve().then(() => lazy.open()));
    if (retainOf(node) !== "never") this.#opened.set(node, opened);
    return opened;
  }

  async get(result: Result, handles = new Set<HasBytes>()): Promise<unknown> {
    return (await this.prepare(result))(handles);
  }

  hold(nodes: readonly Node[], keepsNothing = false): void {
    for (const node of nodes) {
      this.#readers.set(node, (this.#readers.get(node) ?? 0) + 1);
      if (!keepsNothing && "builtIn" in node.spec) this.#escaped.add(node);
    }
  }

  /** When nothing holds a node any more, its value goes, and it lets go of the nodes that it would have read. */
  release(nodes: readonly Node[]): void {
    const pending = [...nodes];
    for (let node = pending.pop(); node; node = pending.pop()) {
      const readers = (this.#readers.get(node) ?? 1) - 1;
      if (readers > 0) {
        this.#readers.set(node, readers);
        continue;
      }
      this.#readers.delete(node);
      if (retainOf(node) !== "always") {
        this.#opened.delete(node);
        if (!this.#escaped.has(node)) this.#leftovers.remove(node);
      }
      for (const input of [...this.#finish(node), ...(node.built ?? []), ...node.captured]) pending.push(input);
      node.captured = [];
    }
  }

  #finish(node: Node): readonly Node[] {
    return this.#finished.has(node) || !this.#finished.add(node) ? [] : node.inputs;
  }

  /** A node has read its inputs for the last time. */
  doneReading(node: Node): void {
    const recomputes = node.result?.kind === "lazy" && !node.result.stored && retainOf(node) === "never";
    if (!recomputes) this.release(this.#finish(node));
  }
}
