import { UserError } from "../text/errors.ts";
import { ScratchBytes, SourceBytes } from "./bytes.ts";
import { FileHandle, type Handle, type Placer } from "./handles.ts";
import { Stage } from "./stage.ts";
import type { Workspace } from "./workspace.ts";

type Room = Pick<Workspace, "scratchPath" | "digests">;

interface View {
  readonly path: string;
  readonly stage: Stage;
}

/** Answers `localPath()`. Stored objects have other names than their files, so they are staged when first asked for. */
export class Views {
  readonly #workspace: Room;
  readonly #views = new Map<Handle, Promise<View>>();

  constructor(workspace: Room) {
    this.#workspace = workspace;
  }

  readonly place: Placer = async (handle) => {
    const bytes = handle instanceof FileHandle ? handle.bytes : undefined;
    if (bytes instanceof SourceBytes || bytes instanceof ScratchBytes) return bytes.locate();
    const view = this.#views.get(handle) ?? this.#stage(handle);
    this.#views.set(handle, view);
    try {
      return (await view).path;
    } catch (error) {
      this.#views.delete(handle);
      throw error;
    }
  };

  async #stage(handle: Handle): Promise<View> {
    const root = this.#workspace.scratchPath();
    const stage = new Stage(root, this.#workspace.digests);
    await stage.add(handle.name, handle);
    return { stage, path: `${root}/${handle.name}` };
  }

  /** Throws if a function step wrote to what it got through this handle. */
  async check(given: Handle, step: string): Promise<void> {
    const handle = (given instanceof FileHandle && given.siblings?.dir) || given;
    const view = await this.#views.get(handle)?.catch(() => undefined);
    const changed = await view?.stage.changed(step);
    if (changed === undefined) return;
    this.#views.delete(handle);
    throw wroteToInput(changed);
  }

  async checkAll(step: string): Promise<void> {
    for (const handle of this.#views.keys()) await this.check(handle, step);
  }

  async clear(): Promise<void> {
    const views = await Promise.allSettled(this.#views.values());
    this.#views.clear();
    for (const view of views) if (view.status === "fulfilled") view.value.stage.unlink();
  }
}

export function wroteToInput(path: string): UserError {
  return new UserError(`its input ${path} changed while it ran`, {
    hint: "A step must not write to, add to, move or delete its inputs. Copy the input first, and change the copy.",
  });
}
