import { existsSync } from "node:fs";
import { join } from "node:path";
import type { SparkOptions } from "../executors/services.ts";
import type { RunOptions } from "./options.ts";

export const CONFIG_FILE = "headrace.conf";
/** A deployed service has this in its environment, under this very name, so that `${application.cacheKey}` finds it. */
const CACHE_KEY = "application.cacheKey";

export interface ServerSettings {
  readonly host?: string | undefined;
  readonly port?: number | undefined;
  readonly token?: string | undefined;
  readonly allowHosts?: readonly string[] | undefined;
  readonly queue?: number | undefined;
}

/** What `headrace.conf` says. */
export interface Config
  extends Pick<RunOptions, "store" | "out" | "jobs" | "executor" | "slurm" | "params" | "only" | "backends" | "steps"> {
  /** The config files that were read, and the modules of the backends. */
  readonly files: readonly string[];
  readonly modules: readonly string[];
  /** Those of the files that only the second config brought in. They are this machine's, and stay out of a pack. */
  readonly overlay: readonly string[];
  /** Those that the pipeline's own config includes by an absolute path. They are this machine's too. */
  readonly absolute: readonly string[];
  readonly spark?: { readonly url: string | undefined; readonly conf: SparkOptions["conf"] };
  readonly dryRun?: boolean | undefined;
  server?(): ServerSettings;
}

/**
 * The settings whose substitutions must have an answer on this machine. The others count as unset if they have none, since
 * only the machine that runs the pipeline needs their variables.
 */
export type NeededSettings = "all" | "store" | "none";

/** What flags have set. The config's own values for these are not worked out, so their variables may be missing. */
export type Given = Partial<
  Record<"store" | "out" | "jobs" | "executor" | "only" | "host" | "port" | "token", unknown>
> &
  Pick<RunOptions, "params">;

/** Reads the config in the pipeline's folder, and over it the file in `HEADRACE_CONFIG` or `extra`. */
export async function configOf(
  folder: string,
  root: string,
  extra: string | undefined,
  warn: (message: string) => void,
  needed: NeededSettings = "all",
  given: Given = {},
): Promise<Config> {
  const over = extra ?? (process.env.HEADRACE_CONFIG || undefined);
  const own = [join(folder, CONFIG_FILE)].find(existsSync);
  return own === undefined && over === undefined
    ? { files: [], modules: [], overlay: [], absolute: [] }
    : (await import("./config.ts")).readConfig({ own, over }, root, warn, needed, given);
}

export function definedIn<T extends object>(record: T | undefined): Partial<T> {
  return Object.fromEntries(Object.entries(record ?? {}).filter(([, value]) => value !== undefined)) as Partial<T>;
}

/** What was given wins over the environment, and that over the config. */
export function withConfig<T extends RunOptions>(given: T, config: Config): T {
  const { store, jobs, executor, backends, steps } = config;
  const spark = typeof given.spark === "string" ? { url: given.spark } : given.spark;
  const url = spark?.url ?? config.spark?.url;
  return {
    ...given,
    store: given.store ?? (process.env.HEADRACE_STORE || store),
    jobs: given.jobs ?? jobs,
    executor: given.executor ?? executor,
    backends,
    steps,
    spark: url === undefined ? undefined : { url, conf: { ...config.spark?.conf, ...spark?.conf } },
    params: { ...definedIn({ [CACHE_KEY]: process.env[CACHE_KEY] }), ...config.params, ...given.params },
    slurm: {
      ...config.slurm,
      ...definedIn(given.slurm),
      options: [...(config.slurm?.options ?? []), ...(given.slurm?.options ?? [])],
    },
  };
}
