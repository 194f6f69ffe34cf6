import { isStep, type RunNode, stepsOf } from "../store/run-record.ts";
import { inOrder, needsOf } from "./outline.ts";
import { stateOf } from "./states.ts";

/** A step's time in the run, in milliseconds from its start. */
export interface Span {
  readonly node: RunNode;
  readonly start: number;
  readonly end: number;
  /** Spans that overlap are in different lanes. */
  readonly lane: number;
}

export interface Timing {
  readonly spans: readonly Span[];
  /** The most steps that ran at one time. */
  readonly lanes: number;
  /** The time of all steps together. */
  readonly work: number;
  /** The chain of steps that took longest. No number of CPUs would make the run shorter than it. */
  readonly critical: readonly Span[];
  /** What the cached steps took when they were computed. */
  readonly saved: number;
}

/** A step that is running counts until `now`. */
export function timingOf(nodes: readonly RunNode[], now: number): Timing {
  const ends: number[] = [];
  const timed = nodes.filter((node) => isStep(node) && node.started !== undefined);
  const spans = timed
    .sort((a, b) => (a.started ?? 0) - (b.started ?? 0))
    .map((node): Span => {
      const start = node.started ?? 0;
      const end = Math.max(start, node.status && node.duration !== undefined ? start + node.duration : now);
      const free = ends.findIndex((last) => last <= start);
      const lane = free < 0 ? ends.length : free;
      ends[lane] = end;
      return { node, start, end, lane };
    });
  const cached = stepsOf({ nodes }).filter((node) => stateOf(node) === "cached");
  return {
    spans,
    lanes: ends.length,
    work: spans.reduce((sum, { start, end }) => sum + end - start, 0),
    critical: criticalPath(nodes, new Map(spans.map((span) => [span.node.id, span]))),
    saved: cached.reduce((sum, { duration = 0 }) => sum + duration, 0),
  };
}

function criticalPath(nodes: readonly RunNode[], spans: ReadonlyMap<number, Span>): Span[] {
  const totals = new Float64Array(nodes.length);
  const previous = new Int32Array(nodes.length).fill(-1);
  const longest = (ids: Iterable<number>): number =>
    [...ids].reduce((best, id) => ((totals[id] ?? 0) > (totals[best] ?? 0) ? id : best), -1);
  inOrder(
    nodes,
    (node) => needsOf(node, nodes),
    (node) => {
      const [before, span] = [longest(needsOf(node, nodes)), spans.get(node.id)];
      previous[node.id] = before;
      // A step that took no time that a clock could see is still a link.
      totals[node.id] = (totals[before] ?? 0) + (span ? span.end - span.start + 0.001 : 0);
    },
  );
  const path: Span[] = [];
  for (let id = longest(spans.keys()); id >= 0; id = previous[id] ?? -1) path.push(...[spans.get(id) ?? []].flat());
  return path.reverse();
}
