import { basename } from "node:path";
import { type Digest, isDigest } from "../keys/digest.ts";
import { isStep, type Pipeline, type RunRecord, titleOf } from "../store/run-record.ts";
import type { RunEntry, Runs } from "../store/runs.ts";

/** How far back the search for a step goes. A new step is found nowhere, and must not cost a read of every run. */
const MOST_RUNS = 50;
const MOST_BYTES = 32 << 20;
/** A server that has seen this many starts afresh. */
const MOST_TITLES = 100_000;

/** Finds the key that a step had the last time that it had a result. It reads runs only as far back as it must. */
export class History {
  readonly #runs: Runs;
  readonly #pipeline: Pipeline;
  /** By title. Steps that share one are in the order of their run. */
  readonly #keys = new Map<string, Digest[]>();
  readonly #names = new Set<string>();
  #unread: RunEntry[] | undefined;
  #reading: Promise<boolean> | undefined;
  #bytesRead = 0;

  constructor(runs: Runs, pipeline: Pipeline) {
    this.#runs = runs;
    this.#pipeline = pipeline;
  }

  /** `occurrence` counts the earlier steps of this run that have the same title. */
  async lastKey(title: string, occurrence: number): Promise<Digest | undefined> {
    while (!this.#keys.has(title)) {
      this.#reading ??= this.#readNext().finally(() => {
        this.#reading = undefined;
      });
      if (!(await this.#reading)) break;
    }
    return this.#keys.get(title)?.[occurrence];
  }

  /** Takes in a run that this process has made since. */
  note({ nodes }: RunRecord): void {
    if (this.#keys.size > MOST_TITLES) for (const known of [this.#keys, this.#names]) known.clear();
    this.#index(nodes, true);
  }

  /** Whether a step of this name was seen under any label. Ask after {@link lastKey} has found nothing. */
  knows(name: string): boolean {
    return this.#names.has(name);
  }

  async #readNext(): Promise<boolean> {
    if (!this.#unread) {
      // A fresh clone or a moved project has no runs of its own, and the next best are those of its namesakes.
      const own = await this.#runs.list(this.#pipeline.id);
      const others = own.length < MOST_RUNS ? await this.#runs.list() : [];
      this.#unread = [...own, ...others.filter(({ pipeline }) => pipeline !== this.#pipeline.id)].slice(0, MOST_RUNS);
    }
    const entry = this.#bytesRead < MOST_BYTES ? this.#unread.shift() : undefined;
    if (!entry) return false;
    this.#bytesRead += entry.size;
    const run = await this.#runs.read(entry.id);
    if (run && !run.dryRun && basename(run.pipeline.name) === basename(this.#pipeline.name))
      this.#index(run.nodes, false);
    return true;
  }

  #index(nodes: RunRecord["nodes"], isNewer: boolean): void {
    const found = new Map<string, Digest[]>();
    for (const node of nodes) {
      if (!isStep(node) || node.record === undefined || !isDigest(node.key) || node.name === undefined) continue;
      const title = titleOf(node.name, node.label);
      this.#names.add(node.name);
      if ((isNewer || !this.#keys.has(title)) && !found.get(title)?.push(node.key)) found.set(title, [node.key]);
    }
    for (const [title, keys] of found) this.#keys.set(title, keys);
  }
}
