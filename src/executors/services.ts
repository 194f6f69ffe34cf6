import type { Store } from "../store/store.ts";
import type { WorkerPool } from "./workers/pool.ts";

/** Where tables run, if not on DuckDB. */
export interface SparkOptions {
  /** A Spark Connect address, `sc://host:15002`, or a master to start a Connect server for, such as `local[2]`. */
  readonly url: string;
  /** Spark's own settings, such as `"spark.executor.memory": "4g"`. */
  readonly conf?: Readonly<Record<string, string | number | boolean>> | undefined;
}

export interface Resource {
  close(): Promise<void>;
}

/** What is costly to start and is shared by steps, such as a table engine. Each is started on first use. */
export class Resources {
  readonly #started = new Map<string, Promise<Resource>>();
  readonly #closing = new AbortController();

  /** `start` gets a signal that fires if all is closed before it is done. One that fails is tried again by the next step. */
  get<T extends Resource>(name: string, start: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const known = this.#started.get(name);
    if (known) return known as Promise<T>;
    const started = start(this.#closing.signal);
    this.#started.set(name, started);
    started.catch(() => this.#started.delete(name));
    return started;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.allSettled(Array.from(this.#started.values(), async (started) => (await started).close()));
    this.#started.clear();
  }
}

/** What Headrace's own function steps may use, beyond the context that users' steps get. */
export interface Services {
  readonly root: string;
  readonly store: Store;
  readonly resources: Resources;
  readonly workers: WorkerPool;
  /** How many CPUs the whole run has. */
  readonly cpus: number;
  readonly spark: SparkOptions | undefined;
}

export function engineOf({ spark }: Pick<Services, "spark">): "duckdb" | "spark" {
  return spark ? "spark" : "duckdb";
}
