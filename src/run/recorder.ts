import type { RunEvent } from "../engine/events.ts";
import { isStep, type RunNode } from "../store/run-record.ts";

/** Builds the graph of a run record from the run's events. */
export class Recorder {
  #nodes: RunNode[] = [];
  readonly warnings: string[] = [];

  hear(event: RunEvent): void {
    if (event.type === "node") this.#nodes[event.node.id] = Object.assign({}, event.node);
    else if (event.type === "built") this.#amend(event.id, { built: event.built });
    else if (event.type === "found") this.#amend(event.id, { upload: event.upload, files: event.files });
    else if (event.type === "outcome") this.#amend(event.id, event.outcome);
    else if (event.type === "warning") this.warnings.push(event.message);
    else if (event.type === "restart") this.#nodes = [];
  }

  #amend(id: number, facts: Partial<RunNode>): void {
    Object.assign(this.#nodes[id] ?? {}, facts);
  }

  /** A step that has had no outcome by now was overtaken by an interrupt. */
  get nodes(): RunNode[] {
    return this.#nodes.map((node) =>
      isStep(node) && !node.status ? { ...node, status: "skipped", reason: "the run stopped" } : node,
    );
  }
}
