import { resolve } from "node:path";
import { findPipeline } from "../load/pipeline.ts";
import { openExistingStore, type Store } from "../store/store.ts";
import { Workspace } from "../store/workspace.ts";
import { rootOf } from "./arguments.ts";
import { remark, warningText } from "./output.ts";

/** Calls `use` with the store that a run of FILE would use. Without FILE, that is one in the working directory. */
export async function withStore<T>(
  file: string | undefined,
  location: string | undefined,
  use: (store: Store) => Promise<T>,
  warn = (message: string): void => remark(warningText(message)),
): Promise<T> {
  const workspace = new Workspace(file === undefined ? resolve(".") : rootOf(findPipeline(file)));
  try {
    return await use(await openExistingStore({ location, workspace, warn }));
  } finally {
    workspace.close();
  }
}
