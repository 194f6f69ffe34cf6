import type { Digest } from "../keys/digest.ts";
import { type Backend, createWhole } from "./backend.ts";

/** A run whose newest marker is older than this is taken for dead. */
export const MARKER_LIFE = 30 * 60_000;
const HEARTBEAT = MARKER_LIFE / 6;
const SOON = 250;

export function parseMarkerPath(path: string): string | undefined {
  return /^running\/([\w-]+)\.\d+$/.exec(path)?.[1];
}

/**
 * Tells gc that a run is under way. Each marker is `running/<run>.<n>`, and lists the keys that the run has found
 * cached since the last one. What the run writes itself is protected by being newer than its first marker. A marker
 * is no lock: nothing waits for one, and if gc takes something all the same it is computed again.
 */
export class Marker {
  readonly #backend: Backend;
  readonly #run: string;
  readonly #written: Promise<string | undefined>[] = [];
  #keys: Digest[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(backend: Backend, run: string) {
    this.#backend = backend;
    this.#run = run;
  }

  #writeIn(delay: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void this.write(), delay).unref();
  }

  /** Notes a cached key. A run that computes nothing is over too soon to need a marker. */
  uses(key: Digest): void {
    if (this.#keys.push(key) === 1 && this.#written.length > 0) this.#writeIn(SOON);
  }

  /** Call this before computing anything. */
  async raise(): Promise<void> {
    await (this.#written[0] ?? this.write());
  }

  async write(): Promise<void> {
    const path = `running/${this.#run}.${this.#written.length + 1}`;
    const written = createWhole(this.#backend, path, JSON.stringify(this.#keys)).then(
      () => path,
      // What is wrong with the store will be reported by a write that matters.
      () => undefined,
    );
    this.#keys = [];
    this.#written.push(written);
    this.#writeIn(HEARTBEAT);
    await written;
  }

  async lower(): Promise<void> {
    clearTimeout(this.#timer);
    const paths = await Promise.all(this.#written);
    await Promise.allSettled(paths.map((path) => path && this.#backend.delete(path)));
  }
}
