import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Ownership } from "../store/ownership.ts";
import { codeOf, inPlainWords } from "../text/errors.ts";
import type { JobStatus, Submission } from "./protocol.ts";

/** How many finished jobs can still be asked about. */
const MOST_FINISHED = 10_000;

/** One job's file. It is a stored format: a later release must resume what an earlier one accepted. */
export interface Entry {
  readonly status: JobStatus;
  /** Until it has finished. */
  readonly submission?: Submission;
  /** How many servers have begun it. */
  readonly starts?: number;
}

/** The jobs that a server has accepted, a file each. Of those that have finished, only the ids stay in memory. */
export class Journal {
  readonly #ownership: Ownership;
  readonly #finished = new Set<string>();
  /** What the last server left, oldest first. */
  readonly unfinished: Entry[] = [];

  /** Servers of one pipeline each have a folder in `parent`. This one gets the first that no living one has. */
  constructor(parent: string, pipeline: string) {
    this.#ownership = claim(parent, pipeline);
    const ids = readdirSync(this.#ownership.folder).flatMap((name) => /^(.*)\.json$/.exec(name)?.[1] ?? []);
    const ages = new Map(ids.map((id) => [id, statSync(this.#pathOf(id)).mtimeMs]));
    for (const id of ids.sort((a, b) => (ages.get(a) ?? 0) - (ages.get(b) ?? 0))) {
      const entry = this.#read(id);
      if (entry?.submission) this.unfinished.push(entry);
      else this.#finished.add(id);
    }
  }

  #pathOf(id: string): string {
    return `${this.#ownership.folder}/${id}.json`;
  }

  #read(id: string): Entry | undefined {
    try {
      return JSON.parse(readFileSync(this.#pathOf(id), "utf8")) as Entry;
    } catch {
      // A power cut can leave a file empty.
      return undefined;
    }
  }

  finished(id: string): JobStatus | undefined {
    return this.#finished.has(id) ? this.#read(id)?.status : undefined;
  }

  write(entry: Entry): void {
    const { id } = entry.status;
    try {
      writeFileSync(`${this.#pathOf(id)}~`, JSON.stringify(entry));
      renameSync(`${this.#pathOf(id)}~`, this.#pathOf(id));
    } catch (error) {
      throw inPlainWords(error, "write to the journal of jobs");
    }
    if (entry.submission) return;
    this.#finished.add(id);
    for (const oldest of this.#finished) {
      if (this.#finished.size <= MOST_FINISHED) break;
      this.#finished.delete(oldest);
      rmSync(this.#pathOf(oldest), { force: true });
    }
  }

  close(): void {
    this.#ownership.release();
  }
}

function claim(parent: string, pipeline: string): Ownership {
  for (let number = 1; ; number++) {
    const folder = join(parent, `${pipeline}-${number}`);
    try {
      return Ownership.takeOver(folder, pipeline) ?? Ownership.found(folder, pipeline);
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw inPlainWords(error, `keep a journal of jobs in ${parent}`);
    }
  }
}
