import type { Needs, Release, Turn } from "./executor.ts";

/** The steps that wait with the same needs and priority, in the order of their numbers. */
interface Queue {
  readonly needs: Needs;
  readonly priority: number;
  readonly waiting: { readonly since: number; readonly number: number; readonly grant: (release: Release) => void }[];
  next: number;
}

/** Shares out a machine's CPUs and memory. A step that asks for more than there is gets all of it, and so runs alone. */
export class Slots {
  readonly capacity: Needs;
  readonly #queues = new Map<string, Queue>();
  #cpus: number;
  #memory: number;
  #dispatching = false;

  constructor(capacity: Needs) {
    this.capacity = capacity;
    this.#cpus = capacity.cpus;
    this.#memory = capacity.memory;
  }

  reserve(asked: Needs, { priority, since, number }: Turn): Promise<Release> {
    const needs = exceeds(asked, this.capacity) ? this.capacity : asked;
    const id = `${needs.cpus} ${needs.memory} ${priority}`;
    const queue = this.#queues.get(id) ?? { needs, priority, waiting: [], next: 0 };
    this.#queues.set(id, queue);
    this.#dispatchSoon();
    // Look-ups end in any order, but nearly in this one.
    const { waiting, next } = queue;
    const at = waiting.findLastIndex((other, i) => i < next || (other.since - since || other.number - number) < 0) + 1;
    return new Promise((grant) => waiting.splice(at, 0, { since, number, grant }));
  }

  /** Waits a turn of the event loop, so that the consumers of a step that just ended can compete for its room. */
  #dispatchSoon(): void {
    if (this.#dispatching) return;
    this.#dispatching = true;
    setImmediate(() => {
      this.#dispatching = false;
      while (this.#dispatchOne());
    });
  }

  #dispatchOne(): boolean {
    let best: [id: string, queue: Queue] | undefined;
    for (const entry of this.#queues) {
      const { needs, priority } = entry[1];
      if (needs.cpus > this.#cpus || needs.memory > this.#memory) continue;
      // Among equals the larger step goes first, or small ones could keep it waiting to the very end.
      const rival = best?.[1];
      if (!rival || priority > rival.priority || (priority === rival.priority && needs.cpus > rival.needs.cpus))
        best = entry;
    }
    if (!best) return false;
    const [id, queue] = best;
    const grant = queue.waiting[queue.next++]?.grant;
    if (queue.next === queue.waiting.length) this.#queues.delete(id);
    this.#take(queue.needs, 1);
    grant?.(() => {
      this.#take(queue.needs, -1);
      this.#dispatchSoon();
    });
    return true;
  }

  #take({ cpus, memory }: Needs, sign: 1 | -1): void {
    this.#cpus -= sign * cpus;
    this.#memory -= sign * memory;
  }
}

export function exceeds(needs: Needs, capacity: Needs): boolean {
  return needs.cpus > capacity.cpus || needs.memory > capacity.memory;
}
