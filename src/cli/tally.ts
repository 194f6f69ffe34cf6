import type { RunEvent } from "../engine/events.ts";
import { isStep, type NodeInfo, type Status, titleOf } from "../store/run-record.ts";

/** All the steps of one name. */
export interface Group {
  readonly name: string;
  total: number;
  settled: number;
  cached: number;
  failed: number;
  ran: number;
  /** Of those that ran, in milliseconds. */
  time: number;
}

interface Tracked {
  readonly info: NodeInfo;
  readonly group: Group;
  status: Status | undefined;
}

/** Counts a run's events up into what a progress display shows. */
export class Tally {
  readonly groups = new Map<string, Group>();
  /** When each running step began, by node id. */
  readonly running = new Map<number, number>();
  readonly #steps = new Map<number, Tracked>();
  #firstStart: number | undefined;

  titleOf(id: number): string | undefined {
    const info = this.#steps.get(id)?.info;
    return info && titleOf(info.name ?? "", info.label);
  }

  hear(event: RunEvent, now: number): void {
    if (event.type === "restart") for (const map of [this.groups, this.running, this.#steps]) map.clear();
    else if (event.type === "node" && isStep(event.node)) {
      const name = event.node.name ?? "";
      const group = this.groups.get(name) ?? { name, total: 0, settled: 0, cached: 0, failed: 0, ran: 0, time: 0 };
      this.groups.set(name, group);
      this.#steps.set(event.node.id, { info: event.node, group, status: undefined });
      // An ephemeral step counts from when it is needed.
      if (event.node.cache !== "ephemeral") group.total++;
    } else if (event.type === "started") {
      const step = this.#steps.get(event.id);
      if (step?.info.cache === "ephemeral" && !step.status && event.attempt === 1) step.group.total++;
      this.#setStatus(event.id, undefined);
      this.running.set(event.id, now);
      this.#firstStart ??= now;
    } else if (event.type === "outcome") {
      const step = this.#steps.get(event.id);
      const wasRunning = this.running.delete(event.id);
      if (!step || (step.info.cache === "ephemeral" && !wasRunning)) return;
      this.#setStatus(event.id, event.outcome.status);
      if (event.outcome.status === "ran") step.group.time += event.outcome.duration ?? 0;
    }
  }

  #setStatus(id: number, status: Status | undefined): void {
    const step = this.#steps.get(id);
    if (!step) return;
    for (const [which, change] of [
      [step.status, -1],
      [status, 1],
    ] as const) {
      if (which) step.group.settled += change;
      if (which === "cached" || which === "failed" || which === "ran") step.group[which] += change;
    }
    step.status = status;
  }

  /** In milliseconds, if what is left goes as the steps so far have: as long each, and as many at a time. */
  timeLeft(now: number): number | undefined {
    const groups = [...this.groups.values()];
    const sum = (of: (group: Group) => number): number => groups.reduce((total, group) => total + of(group), 0);
    const done = sum((group) => group.time);
    if (done === 0 || this.#firstStart === undefined) return undefined;
    const usual = done / sum((group) => group.ran);
    const inHand = [...this.running.values()].reduce((total, started) => total + now - started, 0);
    const left =
      sum((group) => (group.total - group.settled) * (group.ran > 0 ? group.time / group.ran : usual)) - inHand;
    return left > 0 ? (left * (now - this.#firstStart)) / (done + inHand) : undefined;
  }
}
