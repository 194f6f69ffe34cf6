import type { IncomingMessage, ServerResponse } from "node:http";
import { begin } from "../report/run-view.ts";
import type { Objects } from "../store/objects.ts";
import { messageOf } from "../text/errors.ts";
import { ActiveJob, type JobEvent } from "./active-job.ts";
import type { Desk } from "./desk.ts";
import { checkAddress, checkToken, type GateSetting } from "./gate.ts";
import type { Log } from "./log.ts";
import { Pages } from "./pages.ts";
import { HttpError, type JobResult } from "./protocol.ts";
import { sendFile, sendResult } from "./results.ts";
import { readSubmission } from "./submission.ts";

/** In seconds. */
const LONGEST_WAIT = 86_400;
const KEEP_ALIVE = 15_000;
/** A client that reads its events slower than they come is cut off when this many bytes wait for it. */
const MOST_UNSENT = 16 << 20;

interface Call {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly query: URLSearchParams;
}

type Route = readonly [method: string, path: RegExp, answer: (call: Call, first: string, second: string) => unknown];

function sendJson(response: ServerResponse, status: number, body: unknown): void {
  const text = `${JSON.stringify(body)}\n`;
  begin(response.setHeader("content-length", Buffer.byteLength(text)), status, "application/json").end(text);
}

/** The HTTP API. */
export class Routes {
  readonly #desk: Desk;
  readonly #gate: GateSetting;
  readonly #log: Log;
  readonly #routes: readonly Route[];

  constructor(desk: Desk, pages: Pages, objects: Objects, gate: GateSetting, log: Log) {
    this.#desk = desk;
    this.#gate = gate;
    this.#log = log;
    this.#routes = [
      [
        "GET",
        /^\/health$/,
        ({ response }) => sendJson(response, desk.isDraining ? 503 : 200, { ok: !desk.isDraining }),
      ],
      ["GET", /^\/jobs$/, ({ response }) => sendJson(response, 200, { jobs: desk.names, running: desk.running })],
      ["POST", /^\/jobs$/, (call) => this.#submit(call)],
      ["GET", /^\/jobs\/([^/]+)$/, async (call, id) => sendJson(call.response, 200, await this.#statusOf(call, id))],
      ["GET", /^\/jobs\/([^/]+)\/events$/, (call, id) => this.#events(call, id)],
      [
        "GET",
        /^\/jobs\/([^/]+)\/result$/,
        async (call, id) => sendResult(await this.#resultOf(call, id), objects, call.response),
      ],
      [
        "GET",
        /^\/jobs\/([^/]+)\/files\/([^/]+)$/,
        async (call, id, digest) => sendFile(await this.#resultOf(call, id), digest, objects, call.response),
      ],
      ["POST", /^\/jobs\/([^/]+)\/cancel$/, (call, id) => this.#cancel(call, id)],
      [
        "GET",
        /^\/jobs\/([^/]+)\/report$/,
        ({ response }, id) =>
          response.writeHead(302, { location: Pages.pathOf(this.#find(id).status.run ?? "") }).end(),
      ],
      ["GET", /^\/$/, ({ response }) => pages.list(response)],
      [
        "GET",
        /^\/reports\/([\w-]+)\/(.*)$/,
        ({ query, response }, run, path) => pages.answer(run, path, query, response),
      ],
    ];
  }

  readonly answer = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const [path = "", search] = (request.url ?? "").split(/\?(.*)/s);
    try {
      const query = new URLSearchParams(search);
      checkAddress(request, this.#gate);
      if (path !== "/health") checkToken(request, query, response, this.#gate);
      const matching = this.#routes.filter(([, pattern]) => pattern.test(path));
      const [, pattern, answer] = matching.find(([method]) => method === request.method) ?? [];
      if (matching.length === 0)
        throw new HttpError(404, "there is no such route", "Jobs are submitted to POST /jobs.");
      if (!answer) {
        const allowed = matching.map(([method]) => method).join(", ");
        response.setHeader("allow", allowed);
        throw new HttpError(405, `this route takes ${allowed}`);
      }
      const [, first = "", second = ""] = pattern?.exec(path) ?? [];
      await answer({ request, response, query }, first, second);
    } catch (error) {
      const status = error instanceof HttpError ? error.status : 500;
      this.#log(status === 500 ? "error" : "warn", "refused", {
        method: request.method,
        path,
        status,
        error: messageOf(error),
      });
      if (response.headersSent) return void response.destroy();
      if (status === 429 || status === 503) response.setHeader("retry-after", "1");
      sendJson(response, status, { error: messageOf(error) });
    }
  };

  #find(id: string): NonNullable<ReturnType<Desk["find"]>> {
    const job = this.#desk.find(id);
    if (job) return job;
    throw new HttpError(404, "there is no job with that id", "Only the latest of the finished jobs are remembered.");
  }

  /** With `?wait`, once the job is over, or with `?wait=N` after N seconds at most. */
  async #statusOf({ query, response }: Call, id: string): Promise<ActiveJob["status"]> {
    const job = this.#find(id);
    if (!(job instanceof ActiveJob) || job.isOver || !query.has("wait")) return job.status;
    const seconds = Math.min(Number.parseFloat(query.get("wait") ?? ""), LONGEST_WAIT);
    await new Promise<void>((resolve) => {
      const stop = (): void => {
        clearTimeout(timer);
        unlisten();
        resolve();
      };
      const timer = setTimeout(stop, 1000 * (seconds >= 0 ? seconds : LONGEST_WAIT));
      const unlisten = job.listen(({ type }) => type === "end" && stop());
      response.once("close", stop);
    });
    return job.status;
  }

  async #submit(call: Call): Promise<void> {
    const status = await this.#statusOf(call, await this.#desk.submit(await readSubmission(call.request)));
    sendJson(
      call.response.setHeader("location", `/jobs/${status.id}`),
      status.status === "running" ? 202 : 200,
      status,
    );
  }

  async #resultOf(call: Call, id: string): Promise<JobResult> {
    const { result, status, error } = await this.#statusOf(call, id);
    if (result) return result;
    throw new HttpError(
      409,
      `the job has no result: its status is ${status}`,
      status === "running" ? "Ask with ?wait." : error,
    );
  }

  #cancel({ response }: Call, id: string): void {
    const job = this.#find(id);
    if (job instanceof ActiveJob) this.#desk.stop(job, { status: "cancelled" });
    sendJson(response, 200, job.status);
  }

  #events({ response }: Call, id: string): void {
    const job = this.#find(id);
    begin(response, 200, "text/event-stream").flushHeaders();
    const send = (event: JobEvent): void => {
      if (response.writableEnded) return;
      response.write(`event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);
      if (event.type === "end") response.end();
      else if (response.writableLength > MOST_UNSENT) response.destroy();
    };
    if (!(job instanceof ActiveJob)) {
      send({ type: "end", ...job.status });
      return;
    }
    const timer = setInterval(() => response.writableEnded || response.write(":\n\n"), KEEP_ALIVE);
    response.once("close", job.listen(send)).once("close", () => clearInterval(timer));
  }
}
