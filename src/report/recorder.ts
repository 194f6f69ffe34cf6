import type { RunEvent } from "../engine/events.ts";
import { isStep, type Outcome, type RunNode } from "../store/run-record.ts";

/** How many items of one fan-out keep the ends of their logs. The others have links. */
const MOST_LOG_ENDS = 50;

/** An object that is given this many fields one by one becomes a hash table, which takes five times the room. */
function blankNode(): Record<keyof RunNode, undefined> {
  const _ = undefined;
  // biome-ignore format: a line for each of the three interfaces
  return {
    id: _, kind: _, name: _, label: _, inputs: _, builtBy: _, built: _, cache: _, description: _, version: _, inputNames: _, place: _, command: _, code: _,
    files: _, stored: _, upload: _, value: _,
    status: _, reason: _, key: _, record: _, outputs: _, logs: _, logEnd: _, table: _, origin: _, started: _, duration: _, failure: _,
  };
}

/** Builds the graph of a run record from the run's events. A live page has one too. */
export class Recorder {
  /** By id. A step that has `started` and no status is running. */
  nodes: RunNode[] = [];
  warnings: string[] = [];
  readonly #logEnds = new Map<string | undefined, number>();

  hear(event: RunEvent): void {
    if (event.type === "node") this.nodes[event.node.id] = Object.assign<object, RunNode>(blankNode(), event.node);
    else if (event.type === "built") this.#amend(event.id, { built: event.built });
    else if (event.type === "found") this.#amend(event.id, event.findings);
    else if (event.type === "started")
      this.#amend(event.id, { status: undefined, started: event.at, reason: event.reason, origin: undefined });
    else if (event.type === "outcome") this.#settle(event.id, event.outcome);
    else if (event.type === "warning") this.warnings.push(event.message);
    else if (event.type === "restart") this.nodes = [];
  }

  #amend(id: number, facts: Partial<RunNode>): void {
    Object.assign(this.nodes[id] ?? {}, facts);
  }

  #settle(id: number, outcome: Outcome): void {
    this.#amend(id, outcome);
    if (outcome.logEnd === undefined) return;
    const { name } = this.nodes[id] ?? {};
    const kept = this.#logEnds.get(name) ?? 0;
    this.#logEnds.set(name, kept + 1);
    if (kept >= MOST_LOG_ENDS) this.#amend(id, { logEnd: undefined });
  }

  /** A step that has had no outcome by the end was overtaken by an interrupt. */
  finalNodes(): RunNode[] {
    return this.nodes.map((node) =>
      isStep(node) && !node.status ? { ...node, status: "skipped", reason: "the run stopped" } : node,
    );
  }
}
