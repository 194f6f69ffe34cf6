import { dirname, join } from "node:path";
import { Brake } from "../../engine/brake.ts";
import type { RunEvent } from "../../engine/events.ts";
import { tellParent } from "../../executors/ipc.ts";
import { projectFolder } from "../../keys/code/project.ts";
import { loadedFiles } from "../../load/loader.ts";
import { noteReads } from "../../load/reads.ts";
import { CONFIG_FILE } from "../../run/configured.ts";
import { rootOf } from "../arguments.ts";
import type { News, Watched } from "./messages.ts";

const tell = tellParent<News>;

function watchFiles(paths: Iterable<string>): void {
  tell({ type: "watch", watched: Array.from(new Set(paths), (path): Watched => ({ kind: "file", path })) });
}

/** One run on behalf of a watcher, as the process that does it sees it. */
export class Errand {
  readonly brake = new Brake();
  readonly isScouting: boolean;
  readonly #running = new Map<number, string>();
  readonly #surveys = new Set<number>();
  readonly #endReads = noteReads(true);

  constructor(isScouting: boolean) {
    this.isScouting = isScouting;
  }

  /** Call this when the pipeline has loaded, or has failed to. */
  loaded(file: string): void {
    const root = rootOf(file);
    const read = this.#endReads();
    // Each of these changes when a package is installed or upgraded.
    const manifests = ["package.json", "node_modules/.package-lock.json"].map((name) =>
      join(projectFolder(root) ?? root, name),
    );
    watchFiles([file, join(dirname(file), CONFIG_FILE), ...loadedFiles(), ...read, ...manifests]);
  }

  readonly onCode = watchFiles;

  stop(spared: readonly string[]): void {
    this.brake.apply(new Set(spared));
    tell({ type: "stopping" });
  }

  hear(event: RunEvent): void {
    if (event.type === "started") this.#running.set(event.id, event.key);
    if (event.type === "started" || (event.type === "outcome" && this.#running.delete(event.id))) {
      tell({ type: "running", keys: [...this.#running.values()] });
    }
    if (event.type === "outcome" && event.outcome.status === "will-run" && event.outcome.key) {
      tell({ type: "wanted", key: event.outcome.key });
    }
    if (event.type === "node" && event.node.kind === "survey") this.#surveys.add(event.node.id);
    if (event.type === "found" && this.#surveys.has(event.id)) watchFiles(event.findings.files ?? []);
    const { kind, name } = event.type === "node" ? event.node : { kind: undefined, name: undefined };
    if (name !== undefined && (kind === "file" || kind === "dir" || kind === "glob")) {
      tell({ type: "watch", watched: [{ kind, path: name }] });
    }
  }
}
