import { randomBytes } from "node:crypto";
import { type Backend, createWhole, listAll, readAll } from "./backend.ts";
import type { RunRecord } from "./run-record.ts";
import type { Piece } from "./run-text.ts";
import { isSealed, sealedPieces } from "./seal.ts";

/** A run as a listing shows it. */
export interface RunEntry {
  readonly id: string;
  readonly pipeline: string;
  readonly size: number;
  readonly modified: Date;
}

/** `<pipeline id>-<UTC time>-<random>`: one listing by prefix finds a pipeline's runs, and their names sort by time. */
export function newRunId(pipeline: string, started: Date): string {
  return `${pipeline}-${started.toISOString().replace(/[-:.Z]/g, "")}-${randomBytes(4).toString("hex")}`;
}

export function pagePath(id: string): string {
  return `runs/${id}.html`;
}

/** The run records of a store. */
export class Runs {
  readonly #backend: Backend;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  /** The record comes first, since that is what gc finds a page by. */
  async write(id: string, text: readonly Piece[], page?: Promise<string>): Promise<void> {
    const [, html] = await Promise.all([
      createWhole(this.#backend, `runs/${id}.json`, sealedPieces(text.map(({ bytes }) => bytes))),
      page,
    ]);
    if (html !== undefined) await createWhole(this.#backend, pagePath(id), html);
  }

  /** Of one pipeline or of all, newest first. */
  async list(pipeline = ""): Promise<RunEntry[]> {
    const runs = (await listAll(this.#backend, `runs/${pipeline}`)).flatMap((entry) => {
      const [, id, owner = "", time = ""] =
        /^runs\/(([0-9a-f]+)-(\d{8}T\d{9})-[0-9a-f]+)\.json$/.exec(entry.path) ?? [];
      return id === undefined ? [] : [{ id, pipeline: owner, time, size: entry.size, modified: entry.modified }];
    });
    return runs.sort((a, b) => (a.time < b.time ? 1 : -1));
  }

  /** Gives nothing for a run that is gone or damaged. */
  async read(id: string): Promise<RunRecord | undefined> {
    const bytes = await readAll(this.#backend, `runs/${id}.json`);
    if (!bytes || !isSealed(bytes)) return undefined;
    try {
      const run = JSON.parse(bytes.toString()) as RunRecord;
      const isSound =
        run.id === id &&
        typeof run.pipeline.name === "string" &&
        Array.isArray(run.needed) &&
        run.nodes.every((node) => Array.isArray(node.inputs));
      return isSound ? run : undefined;
    } catch {
      return undefined;
    }
  }
}
