import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Brake } from "../../engine/brake.ts";
import type { RunEvent } from "../../engine/events.ts";
import { projectFolder } from "../../keys/code/project.ts";
import { loadedFiles } from "../../load/loader.ts";
import { isOwnCode } from "../../text/site.ts";
import { rootOf } from "../arguments.ts";
import type { News, Watched } from "./messages.ts";

function tell(news: News): void {
  if (process.connected) process.send?.(news);
}

function watchFiles(paths: Iterable<string>): void {
  tell({ type: "watch", watched: Array.from(new Set(paths), (path): Watched => ({ kind: "file", path })) });
}

/** One run on behalf of a watcher, as the process that does it sees it. */
export class Errand {
  readonly brake = new Brake();
  readonly isScouting: boolean;
  readonly #running = new Map<number, string>();
  readonly #surveys = new Set<number>();
  /** The files that the pipeline has read as it loads, until it has loaded. */
  #read: Set<string> | undefined = new Set();

  constructor(isScouting: boolean) {
    this.isScouting = isScouting;
    // The wrappers stay in place. Keys name a built-in by where it is found, so they are the same with them as without.
    this.#noteReadsBy(fs, [
      "readFileSync",
      "readFile",
      "openSync",
      "readdirSync",
      "createReadStream",
      "existsSync",
      "statSync",
    ]);
    this.#noteReadsBy(process, ["loadEnvFile"], ".env");
    this.#noteReadsBy(fs.promises, ["readFile", "readdir"]);
    syncBuiltinESMExports();
  }

  #noteReadsBy(module: object, names: readonly string[], fallback?: string): void {
    const functions = module as Record<string, (...args: unknown[]) => unknown>;
    for (const name of names) {
      const original = functions[name];
      functions[name] = (...args) => {
        const path = args[0] ?? fallback;
        if (typeof path === "string" || path instanceof URL) {
          this.#read?.add(String(path).startsWith("file:") ? fileURLToPath(path) : resolve(String(path)));
        }
        return original?.apply(module, args);
      };
    }
  }

  /** Call this when the pipeline has loaded, or has failed to. */
  loaded(file: string): void {
    const root = rootOf(file);
    const read = [...(this.#read ?? [])].filter(
      (path) => !isOwnCode(path) && !/\/node_modules\/|^\/(proc|sys|dev)\//.test(path),
    );
    this.#read = undefined;
    // Each of these changes when a package is installed or upgraded.
    const manifests = ["package.json", "node_modules/.package-lock.json"].map((name) =>
      join(projectFolder(root) ?? root, name),
    );
    watchFiles([file, ...loadedFiles(), ...read, ...manifests]);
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
