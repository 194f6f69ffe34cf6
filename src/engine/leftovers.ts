import type { Node } from "./graph.ts";

/** The files of ephemeral tables, which may be large, and on a cluster's disks. */
export class Leftovers {
  readonly #removers = new Map<Node, (() => unknown)[]>();
  readonly #removals: Promise<unknown>[] = [];

  add(node: Node, remove: () => unknown): void {
    this.#removers.set(node, [...(this.#removers.get(node) ?? []), remove]);
  }

  remove(node: Node): void {
    // What cannot be removed only takes up room, until gc finds it.
    for (const remove of this.#removers.get(node) ?? []) this.#removals.push((async () => remove())().catch(() => {}));
    this.#removers.delete(node);
  }

  /** With `isInUse`, a caller may hold handles to what is left. */
  async close(isInUse: boolean): Promise<void> {
    for (const node of isInUse ? [] : this.#removers.keys()) this.remove(node);
    await Promise.all(this.#removals);
  }
}
