import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import type { RunHeading } from "../store/run-record.ts";
import { pagePath } from "../store/runs.ts";
import type { Store } from "../store/store.ts";
import { messageOf } from "../text/errors.ts";
import { begin, RunView } from "./run-view.ts";

/**
 * Serves a run's page on loopback. Others may be logged in to this machine, and any web page can send requests to it,
 * so every path starts with a secret.
 */
export class LivePage {
  view: RunView | undefined;
  readonly #prefix = `/${randomBytes(12).toString("hex")}/`;
  readonly #server = createServer((request, response) => void this.#answer(request, response));

  async listen(): Promise<void> {
    await once(this.#server.listen(0, "127.0.0.1").unref(), "listening");
    // A run must still notice that nothing is left to wait for.
    this.#server.on("connection", (socket) => socket.unref());
  }

  /** Gives the page's URL. */
  begin(heading: RunHeading, store: Store): string {
    this.view = new RunView(heading, store);
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}${this.#prefix}${pagePath(heading.id)}`;
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const refuse = (status: number, text: string): void =>
      void begin(response, status, "text/plain; charset=utf-8").end(`${text}\n`);
    try {
      const { pathname, searchParams } = new URL(request.url ?? "", "http://localhost");
      if (!this.view || !pathname.startsWith(this.#prefix)) refuse(404, "Open the address that Headrace printed.");
      else if (!(await this.view.answer(pathname.slice(this.#prefix.length), searchParams, response)))
        refuse(404, "There is no such file. Clean-up may have dropped it.");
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
