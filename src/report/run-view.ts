import { createReadStream, statSync } from "node:fs";
import type { ServerResponse } from "node:http";
import { resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import type { RunEvent } from "../engine/events.ts";
import type { RunHeading } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";
import { mediaTypeOf } from "../text/media-type.ts";
import { type PageData, pageOf } from "./page.ts";
import { Recorder } from "./recorder.ts";

/** What a live page is sent: the run as it stands, or what has happened since. */
export type Message = PageData | readonly RunEvent[];

const BATCH_TIME = 150;
const IN_STORE = /^(data|uploads|runs)\/\w[\w.-]*$/;
const HEADERS = { "x-content-type-options": "nosniff", "referrer-policy": "no-referrer", "cache-control": "no-store" };

export function begin(response: ServerResponse, status: number, type: string): ServerResponse {
  return response.writeHead(status, { ...HEADERS, "content-type": type });
}

/** Answers for one run's page: the page itself, its events, and the files that it links to. */
export class RunView {
  readonly #heading: RunHeading;
  readonly #store: Store;
  readonly #recorder = new Recorder();
  readonly #viewers = new Set<ServerResponse>();
  #batch: RunEvent[] = [];
  #finished: PageData | undefined;

  constructor(heading: RunHeading, store: Store) {
    this.#heading = heading;
    this.#store = store;
  }

  get isWatched(): boolean {
    return this.#viewers.size > 0;
  }

  hear(event: RunEvent): void {
    this.#recorder.hear(event);
    if (this.isWatched && event.type !== "log" && this.#batch.push(event) === 1)
      setTimeout(() => this.#flush(), BATCH_TIME).unref();
  }

  finish(data: PageData): void {
    this.#finished = data;
    this.#batch = [];
    this.#send(data, this.#viewers);
  }

  #flush(): void {
    if (this.#batch.length > 0) this.#send(this.#batch, this.#viewers);
    this.#batch = [];
  }

  #send(message: Message, viewers: Iterable<ServerResponse>): void {
    const all = [...viewers];
    const text = all.length > 0 ? `data: ${JSON.stringify(message)}\n\n` : "";
    for (const viewer of all) viewer.write(text);
  }

  /** The page is at `runs/<id>.html`, and its links are relative. It says whether there is anything at the path. */
  async answer(path: string, query: URLSearchParams, response: ServerResponse): Promise<boolean> {
    const { nodes, warnings } = this.#recorder;
    const { id, root } = this.#heading;
    const data = this.#finished ?? { run: { ...this.#heading, nodes, warnings }, previews: {} };
    if (path === "events") {
      begin(response, 200, "text/event-stream").on("close", () => this.#viewers.delete(response));
      this.#flush();
      this.#viewers.add(response);
      this.#send(data, [response]);
      return true;
    }
    // A source is served only if this run read it.
    const source = path === "source" ? (query.get("path") ?? "") : undefined;
    const file =
      source !== undefined && data.run.nodes.some(({ files }) => files?.includes(source))
        ? resolve(root, source)
        : undefined;
    const isFile = file !== undefined && statSync(file, { throwIfNoEntry: false })?.isFile();
    let body = isFile ? createReadStream(file) : IN_STORE.test(path) ? await this.#store.backend.read(path) : undefined;
    if (path === `runs/${id}.json`) body = [Buffer.from(JSON.stringify(data.run))];
    if (path === `runs/${id}.html`) body ??= [Buffer.from(await pageOf(data.run, data.previews))];
    if (!body) return false;
    const name = (source ?? path).replace(/.*\//, "");
    response.setHeader("content-disposition", `inline; filename="${name.replace(/[^\w.-]/g, "_")}"`);
    // What has no extension is most often a command's standard output.
    await pipeline(
      body,
      begin(response, 200, mediaTypeOf(/\.[0-9a-f]{64}$/.test(name) ? ".txt" : isFile ? name : path)),
    );
    return true;
  }
}
