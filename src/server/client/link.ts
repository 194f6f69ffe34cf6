import * as http from "node:http";
import * as https from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf, messageOf, UserError } from "../../text/errors.ts";
import { isNetworkFault } from "../../text/retry.ts";
import type { JobStatus } from "../protocol.ts";

/** How long a server may be away: one that has been reached before, and one that has not. */
const PATIENCE = { known: 30_000, unknown: 2000 };
/** The server answers within the wait that it is asked for, unless a step holds its thread. */
const SILENCE = 10 * 60_000;
const AWAY = [502, 503, 504];

/** A job failed or was cancelled, or the server refused it. */
export class JobError extends UserError {
  override readonly name = "JobError";
  /** The HTTP status of a refusal, or how the job ended. */
  readonly status: number | "failed" | "cancelled";

  constructor(message: string, status: JobError["status"]) {
    super(message);
    this.status = status;
  }
}

export interface Endpoint {
  readonly url: string;
  readonly token: string | undefined;
  /** For a server that is looked after, settles when it is back or is given up. */
  readonly ready?: Promise<void>;
}

/** Requests to one server. Each can be repeated safely, and is while the server is away. */
export class Link {
  readonly #endpoint: Endpoint;
  readonly #scheme: typeof http | typeof https;
  readonly #agent: http.Agent;
  #isKnown = false;

  constructor(endpoint: Endpoint) {
    if (!/^https?:\/\//.test(endpoint.url) || !URL.canParse(endpoint.url))
      throw new UserError("the address of a server must be an http: or https: URL");
    this.#endpoint = endpoint;
    this.#scheme = endpoint.url.startsWith("https:") ? https : http;
    this.#agent = new this.#scheme.Agent({ keepAlive: true });
  }

  #once(path: string, body: string | undefined): Promise<http.IncomingMessage> {
    const { url, token } = this.#endpoint;
    const headers = {
      "content-type": "application/json",
      ...(token !== undefined && { authorization: `Bearer ${token}` }),
    };
    const options = { method: body === undefined ? "GET" : "POST", headers, agent: this.#agent, timeout: SILENCE };
    return new Promise((resolve, reject) => {
      const request = this.#scheme.request(url.replace(/\/$/, "") + path, options, resolve).on("error", reject);
      request.on("timeout", () =>
        request.destroy(Object.assign(new Error("it does not answer"), { code: "ETIMEDOUT" })),
      );
      request.end(body, () => {
        this.#isKnown = true;
      });
    });
  }

  /** Gives what `read` makes of an answer that is no refusal. With a body it is a POST. */
  async ask<T>(
    path: string,
    body: string | undefined,
    read: (answer: http.IncomingMessage) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    for (let [pause, since] = [20, 0]; ; pause = Math.min(2 * pause, 500)) {
      const asked = Date.now();
      try {
        const answer = await this.#once(path, body);
        const { statusCode = 0 } = answer;
        if (statusCode < 300) return await read(answer);
        const said = await text(answer);
        throw new JobError(
          said.startsWith('{"error":') ? JSON.parse(said).error : `the server answered with status ${statusCode}`,
          statusCode,
        );
      } catch (error) {
        const isAway = error instanceof JobError ? AWAY.includes(error.status as number) : isNetworkFault(error);
        if (!isAway && error instanceof UserError) throw error;
        // A request that lasted was heard, so the server's absence begins anew.
        if (since === 0 || (codeOf(error) === "ECONNRESET" && Date.now() - asked > 1000)) since = Date.now();
        if (!isAway || Date.now() - since > PATIENCE[this.#isKnown ? "known" : "unknown"]) {
          throw new UserError(
            `cannot reach the server at ${new URL(this.#endpoint.url).host}: ${messageOf(error) || codeOf(error)}`,
            {
              hint: "Check the address, and that headrace serve is running.",
              cause: error,
            },
          );
        }
      }
      await sleep(pause);
      await this.#endpoint.ready;
      signal?.throwIfAborted();
    }
  }

  status(path: string, body: string, signal?: AbortSignal): Promise<JobStatus> {
    return this.ask(path, body, async (answer) => JSON.parse(await text(answer)) as JobStatus, signal);
  }

  close(): void {
    this.#agent.destroy();
  }
}
