import { Brake } from "../engine/brake.ts";
import type { RunEvent } from "../engine/events.ts";
import { RunView } from "../report/run-view.ts";
import { isStep, type RunHeading, titleOfNode } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";
import type { JobStatus } from "./protocol.ts";

/** How many events a client that connects late is told of. */
const EVENTS_KEPT = 1000;

/** What a client hears of a job as it runs. */
export type JobEvent =
  | { readonly type: "step"; readonly step: string; readonly status: string; readonly reason: string }
  | { readonly type: "log"; readonly step: string; readonly line: string }
  | { readonly type: "warning"; readonly message: string }
  | ({ readonly type: "end" } & JobStatus);

/** A job that has been accepted, and whose run has not ended. */
export class ActiveJob {
  readonly brake = new Brake();
  status: JobStatus;
  view: RunView | undefined;
  readonly #titles = new Map<number, string>();
  readonly #events: JobEvent[] = [];
  readonly #listeners = new Set<(event: JobEvent) => void>();

  constructor(status: JobStatus) {
    this.status = status;
  }

  get isOver(): boolean {
    return this.status.status !== "running";
  }

  readonly begin = (heading: RunHeading, store: Store): void => {
    this.view = new RunView(heading, store);
    this.status = { ...this.status, run: heading.id };
  };

  /** Gives what the event is to a client, if anything. */
  hear(event: RunEvent): JobEvent | undefined {
    this.view?.hear(event);
    if (event.type === "node" && isStep(event.node)) this.#titles.set(event.node.id, titleOfNode(event.node));
    if (event.type === "warning") return this.#tell(event);
    const step = "id" in event ? this.#titles.get(event.id) : undefined;
    if (step === undefined) return undefined;
    if (event.type === "log") return this.#tell({ type: "log", step, line: event.line });
    const { status = "running", reason } =
      event.type === "outcome" ? event.outcome : event.type === "started" ? { reason: event.reason } : {};
    return reason === undefined ? undefined : this.#tell({ type: "step", step, status, reason });
  }

  #tell(event: JobEvent): JobEvent {
    if (this.#events.push(event) > 2 * EVENTS_KEPT) this.#events.splice(0, EVENTS_KEPT);
    for (const listener of this.#listeners) listener(event);
    return event;
  }

  end(status: JobStatus): void {
    this.status = status;
    this.#tell({ type: "end", ...status });
    this.#listeners.clear();
  }

  /** The listener first hears what has happened so far. It gives what stops the listening. */
  listen(listener: (event: JobEvent) => void): () => void {
    this.#events.slice(-EVENTS_KEPT).forEach(listener);
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}
