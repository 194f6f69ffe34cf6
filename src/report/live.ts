import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createReadStream, statSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import type { RunEvent } from "../engine/events.ts";
import type { RunHeading } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";
import { messageOf } from "../text/errors.ts";
import { mediaTypeOf } from "../text/media-type.ts";
import { type PageData, pageOf } from "./page.ts";
import { Recorder } from "./recorder.ts";

/** What a live page is sent: the run as it stands, or what has happened since. */
export type Message = PageData | readonly RunEvent[];

const BATCH_TIME = 150;
const IN_STORE = /^(data|uploads|runs)\/\w[\w.-]*$/;
const HEADERS = { "x-content-type-options": "nosniff", "referrer-policy": "no-referrer", "cache-control": "no-store" };

/**
 * Serves a run's page on loopback, with the files that it links to. Others may be logged in to this machine, and any
 * web page can send requests to it, so every path starts with a secret.
 */
export class LivePage {
  readonly #prefix = `/${randomBytes(12).toString("hex")}/`;
  readonly #server = createServer((request, response) => void this.#answer(request, response));
  readonly #recorder = new Recorder();
  readonly #viewers = new Set<ServerResponse>();
  #batch: RunEvent[] = [];
  #begun: { readonly heading: RunHeading; readonly store: Store } | undefined;
  #finished: PageData | undefined;

  async listen(): Promise<void> {
    await once(this.#server.listen(0, "127.0.0.1").unref(), "listening");
    // A run must still notice that nothing is left to wait for.
    this.#server.on("connection", (socket) => socket.unref());
  }

  /** Gives the page's URL. */
  begin(heading: RunHeading, store: Store): string {
    this.#begun = { heading, store };
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}${this.#prefix}runs/${heading.id}.html`;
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

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const start = (status: number, type: string): ServerResponse =>
      response.writeHead(status, { ...HEADERS, "content-type": type });
    const refuse = (status: number, text: string): void =>
      void start(status, "text/plain; charset=utf-8").end(`${text}\n`);
    try {
      const { pathname, searchParams } = new URL(request.url ?? "", "http://localhost");
      if (!this.#begun || !pathname.startsWith(this.#prefix))
        return refuse(404, "Open the address that Headrace printed.");
      const { heading, store } = this.#begun;
      const { nodes, warnings } = this.#recorder;
      const data = this.#finished ?? { run: { ...heading, nodes, warnings }, previews: {} };
      const path = pathname.slice(this.#prefix.length);
      if (path === "events") {
        start(200, "text/event-stream").on("close", () => this.#viewers.delete(response));
        this.#flush();
        this.#viewers.add(response);
        return this.#send(data, [response]);
      }
      if (path === `runs/${heading.id}.html` && !this.#finished) {
        const page = await pageOf(data.run, JSON.stringify(data.run), {});
        return void start(200, mediaTypeOf(path)).end(page);
      }
      if (path === `runs/${heading.id}.json`) return void start(200, "application/json").end(JSON.stringify(data.run));

      // A source is served only if this run read it.
      const source = path === "source" ? (searchParams.get("path") ?? "") : undefined;
      const file =
        source !== undefined && data.run.nodes.some(({ files }) => files?.includes(source))
          ? resolve(heading.root, source)
          : undefined;
      const isFile = file !== undefined && statSync(file, { throwIfNoEntry: false })?.isFile();
      const body = isFile ? createReadStream(file) : IN_STORE.test(path) ? await store.backend.read(path) : undefined;
      if (!body) return refuse(404, "There is no such file. Clean-up may have dropped it.");
      const name = (source ?? path).replace(/.*\//, "");
      response.setHeader("content-disposition", `inline; filename="${name.replace(/[^\w.-]/g, "_")}"`);
      // What has no extension is most often a command's standard output.
      await pipeline(body, start(200, mediaTypeOf(/\.[0-9a-f]{64}$/.test(name) ? ".txt" : isFile ? name : path)));
    } catch (error) {
      if (response.headersSent) response.destroy();
      else refuse(500, messageOf(error));
    }
  }

  /** Keeps the process alive for the page's sake. */
  hold(): void {
    this.#server.ref();
  }
}
