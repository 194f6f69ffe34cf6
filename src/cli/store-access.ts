import { dirname, resolve } from "node:path";
import { findPipeline } from "../load/pipeline.ts";
import { configOf, withConfig } from "../run/configured.ts";
import type { RunOptions } from "../run/options.ts";
import { openExistingStore, type Store } from "../store/store.ts";
import { Workspace } from "../store/workspace.ts";
import { PACKED_FILE } from "../text/packed.ts";
import { rootOf } from "./arguments.ts";
import { warn } from "./output.ts";

/** Calls `use` with the store that a run of FILE would use. Without FILE, that is one in the working directory. */
export async function withStore<T>(
  place: string | undefined,
  location: string | undefined,
  use: (store: Store, options: RunOptions) => Promise<T>,
  onWarning = warn,
): Promise<T> {
  const file = place === undefined ? PACKED_FILE : findPipeline(place);
  const root = file === undefined ? resolve(".") : rootOf(file);
  const options = withConfig<RunOptions>(
    { store: location },
    await configOf(
      file ? dirname(file) : root,
      root,
      undefined,
      warn,
      location || process.env.HEADRACE_STORE ? "none" : "store",
    ),
  );
  const workspace = new Workspace(root);
  try {
    return await use(
      await openExistingStore({ location: options.store, backends: options.backends, workspace, warn: onWarning }),
      options,
    );
  } finally {
    workspace.close();
  }
}
