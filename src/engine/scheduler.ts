import { UserError } from "../text/errors.ts";
import type { Node } from "./graph.ts";

/** How many nodes start before the event loop gets a turn, for signals, timers and the terminal. */
const BATCH = 500;
/** How many may be in hand at once. One that waits for its turn costs several times what a ready one does. */
const MOST_VISITING = 4096;

/** What the scheduler needs from the rest of the engine. */
export interface Visitor {
  /** A node was scheduled, after all its inputs. */
  added(node: Node): void;
  /**
   * Does a node's work, once all that it waits for has settled. To return nodes is to suspend: those are scheduled,
   * and this is called again when they have settled. It never throws.
   */
  visit(node: Node): Suspension | Promise<Suspension>;
}

export type Suspension = readonly Node[] | undefined;

interface Entry {
  readonly node: Node;
  /** How many nodes it still waits for. */
  waits: number;
  /** Those that wait for it. Gone once it has settled. */
  waiters: Entry[] | undefined;
}

/** Decides what is ready. It knows nothing of keys or stores, and uses no recursion, so a chain can be any length. */
export class Scheduler {
  readonly #visitor: Visitor;
  /** By node id. */
  readonly #entries: Entry[] = [];
  /** Those that were ready as soon as they were scheduled, in that order. */
  #ready: Entry[] = [];
  #next = 0;
  /** Those that something has just made ready. They go first, so that what is begun gets finished. */
  readonly #woken: Entry[] = [];
  #visiting = 0;
  #draining = false;
  #onIdle: () => void = () => {};

  constructor(visitor: Visitor) {
    this.#visitor = visitor;
  }

  /** Resolves when the targets and all that leads to them have settled. */
  async run(targets: readonly Node[]): Promise<void> {
    await new Promise<void>((resolve) => {
      this.#onIdle = resolve;
      this.#schedule(targets);
      this.#drainSoon();
    });
    const stuck = targets.find((target) => this.#entryOf(target).waiters);
    if (stuck) throw this.#cycleFrom(stuck);
  }

  #entryOf(node: Node): Entry {
    return this.#entries[node.id] as Entry;
  }

  #schedule(roots: readonly Node[]): void {
    const pending = roots.toReversed();
    for (let node = pending.at(-1); node; node = pending.at(-1)) {
      const missing = node.id < 0 ? node.inputs.filter((input) => input.id < 0) : [];
      for (const input of missing.reverse()) pending.push(input);
      if (missing.length > 0) continue;
      pending.pop();
      if (node.id >= 0) continue;
      const entry: Entry = { node, waits: 0, waiters: [] };
      node.id = this.#entries.push(entry) - 1;
      this.#visitor.added(node);
      this.#wait(entry, node.inputs);
    }
  }

  #wait(entry: Entry, nodes: readonly Node[]): void {
    for (const node of nodes) if (this.#entryOf(node).waiters?.push(entry)) entry.waits++;
    if (entry.waits === 0) this.#ready.push(entry);
  }

  #drainSoon(): void {
    if (this.#draining) return;
    this.#draining = true;
    setImmediate(() => this.#drain());
  }

  #drain(): void {
    for (let started = 0; started < BATCH && this.#canStart(); started++) {
      const entry = (this.#woken.pop() ?? this.#ready[this.#next++]) as Entry;
      const suspension = this.#visitor.visit(entry.node);
      if (suspension instanceof Promise) {
        this.#visiting++;
        void suspension.then((nodes) => {
          this.#visiting--;
          this.#visited(entry, nodes);
          this.#drainSoon();
        });
      } else this.#visited(entry, suspension);
    }
    this.#draining = false;
    if (this.#next === this.#ready.length) [this.#ready, this.#next] = [[], 0];
    if (this.#canStart()) this.#drainSoon();
    else if (this.#visiting === 0) this.#onIdle();
  }

  #canStart(): boolean {
    return this.#visiting < MOST_VISITING && (this.#woken.length > 0 || this.#next < this.#ready.length);
  }

  #visited(entry: Entry, suspension: Suspension): void {
    if (suspension) {
      this.#schedule(suspension);
      this.#wait(entry, suspension);
      return;
    }
    for (const waiter of entry.waiters?.reverse() ?? []) if (--waiter.waits === 0) this.#woken.push(waiter);
    entry.waiters = undefined;
  }

  /** Steps cannot refer to later ones, but a callback can return one that needs the callback's own result. */
  #cycleFrom(start: Node): UserError {
    const path = new Set<Node>();
    let node = start;
    while (!path.has(node)) {
      path.add(node);
      node = (node.built ?? node.inputs).find((next) => this.#entryOf(next).waiters) ?? node;
    }
    const cycle = [...path].slice([...path].indexOf(node));
    return new UserError(`these steps need each other: ${[...cycle, node].map(({ title }) => title).join(" -> ")}`, {
      place: cycle.find((member) => member.built)?.spec.site?.place,
      hint: "This callback returns a step that depends on the callback's own result.",
    });
  }
}
