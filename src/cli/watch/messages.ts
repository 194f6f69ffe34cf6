import type { RunFlags } from "../run.ts";

/** Something whose change calls for a new run. */
export interface Watched {
  readonly kind: "file" | "dir" | "glob";
  /** Absolute, or for a source as the pipeline gave it. */
  readonly path: string;
}

/** What a watcher tells the process that does one run for it. */
export type Order =
  /** A scout only works out which keys the pipeline has now. */
  | { readonly type: "run" | "scout"; readonly args: readonly string[]; readonly flags: RunFlags }
  /** Start nothing more, and cancel what is running unless its key is among these. */
  | { readonly type: "stop"; readonly spared: readonly string[] };

/** What that process tells the watcher. */
export type News =
  | { readonly type: "watch"; readonly watched: readonly Watched[] }
  | { readonly type: "wanted"; readonly key: string }
  | { readonly type: "running"; readonly keys: readonly string[] }
  /** It has heard the order to stop. */
  | { readonly type: "stopping" };
