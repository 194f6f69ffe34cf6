import { appendFileSync, existsSync, readFileSync } from "node:fs";
import type { Digest } from "../keys/digest.ts";

/**
 * What has been seen of commands in situ on this machine: a digest for a question, and one for its answer. A note is
 * on disk before the command goes on, so it outlasts `kill -9`. To lose one costs a rerun at most.
 */
export class Ledger {
  readonly #path: string;
  #notes: Map<string, string> | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  get(question: Digest): Digest | undefined {
    if (!this.#notes) {
      const text = existsSync(this.#path) ? readFileSync(this.#path, "latin1") : "";
      const lines = text.matchAll(/^([0-9a-f]{64}) ([0-9a-f]{64})$/gm);
      this.#notes = new Map(Array.from(lines, ([, asked = "", answer = ""]) => [asked, answer]));
    }
    return this.#notes.get(question) as Digest | undefined;
  }

  set(question: Digest, answer: Digest = question): void {
    if (this.get(question) === answer) return;
    this.#notes?.set(question, answer);
    // The line end comes first, to close a line that a crash cut short.
    appendFileSync(this.#path, `\n${question} ${answer}`);
  }
}
