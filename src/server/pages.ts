import type { ServerResponse } from "node:http";
import { html } from "../report/html.ts";
import { begin, RunView } from "../report/run-view.ts";
import { pagePath } from "../store/runs.ts";
import type { Store } from "../store/store.ts";
import { ActiveJob } from "./active-job.ts";
import type { Desk } from "./desk.ts";
import { HttpError } from "./protocol.ts";

const RUNS_LISTED = 100;

/** The pages of a server: a list, and below `/reports/<run>/` each run's own, live while it runs. */
export class Pages {
  readonly #desk: Desk;
  readonly #store: Store;
  readonly #pipeline: string;

  constructor(desk: Desk, store: Store, pipeline: string) {
    this.#desk = desk;
    this.#store = store;
    this.#pipeline = pipeline;
  }

  static pathOf(run: string): string {
    return `/reports/${run}/${pagePath(run)}`;
  }

  async list(response: ServerResponse): Promise<void> {
    const running = this.#desk.running.map(
      ({ job, id, run = "" }) => html`<li><a href="${Pages.pathOf(run)}">${job}</a> ${id}</li>`,
    );
    const past = (await this.#store.runs.list(this.#pipeline)).slice(0, RUNS_LISTED);
    response.setHeader("content-security-policy", "default-src 'none'");
    begin(response, 200, "text/html; charset=utf-8").end(
      html`<!doctype html><html lang="en"><meta name="color-scheme" content="light dark"><title>Headrace</title>
<h1>Headrace</h1><p>Jobs: ${this.#desk.names.join(", ")}</p>
<h2>Running</h2><ul>${running}</ul>
<h2>Past runs</h2><ul>${past.map(({ id }) => html`<li><a href="${Pages.pathOf(id)}">${id}</a></li>`)}</ul></html>`.text,
    );
  }

  async #viewOf(run: string): Promise<RunView | undefined> {
    const job = this.#desk.find(this.#desk.running.find((status) => status.run === run)?.id ?? "");
    if (job instanceof ActiveJob) return job.view;
    // A store may be shared with other pipelines, whose runs are not this server's to show.
    const record = run.startsWith(`${this.#pipeline}-`) ? await this.#store.runs.read(run) : undefined;
    const view = record && new RunView(record, this.#store);
    if (record) view?.finish({ run: record, previews: {} });
    return view;
  }

  async answer(run: string, path: string, query: URLSearchParams, response: ServerResponse): Promise<void> {
    const other = /^runs\/([\w-]+)\.html$/.exec(path)?.[1];
    if (other !== undefined && other !== run)
      return void response.writeHead(302, { location: Pages.pathOf(other) }).end();
    if (!(await (await this.#viewOf(run))?.answer(path, query, response)))
      throw new HttpError(404, "there is no such run or file", "Clean-up may have dropped it.");
  }
}
