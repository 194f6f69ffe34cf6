import { createHash } from "node:crypto";
import { engineOf } from "../executors/services.ts";
import type { Trace } from "../keys/code/trace.ts";
import type { Digest } from "../keys/digest.ts";
import { isTask } from "../steps/spec.ts";
import type { Step } from "../steps/step.ts";
import { Graph, type Node } from "./graph.ts";
import type { Session } from "./session.ts";

/** A pipeline as it is before any callback has been called. */
export interface Blueprint {
  /** Two that share it grow into the same graph, given the same params, sources and store. */
  readonly digest: Digest;
  /** The user's files that its code is in. */
  readonly files: readonly string[];
}

/** The code and values of a node that come into play even when every step is cached. */
function tracesInPlay({ spec, code, format }: Node, { tracker }: Session): (Trace | undefined)[] {
  if (isTask(spec)) return [format];
  if (spec.kind === "sheet") return [tracker.trace(spec.schema)];
  if (spec.kind === "param") return [tracker.trace(spec.fallback)];
  return [code, spec.kind === "each" && spec.label ? tracker.traceEntry(spec.label) : undefined];
}

/** There is none if the graph could depend on anything else, as when a callback reads a file or the clock. */
export function blueprintOf(targets: readonly Step<unknown>[], session: Session): Blueprint | undefined {
  const graph = new Graph(session.tracker, engineOf(session.services), () => {}, session.steps);
  const roots = targets.map((step) => graph.add(step));
  const numbers = new Map(Array.from(graph.nodes, (node, i) => [node, i]));
  const numberOf = (node: Node): number => numbers.get(node) ?? -1;
  const hash = createHash("sha256").update(JSON.stringify(roots.map(numberOf)));
  const files = new Set<string>();
  for (const node of numbers.keys()) {
    // An override within a callback is in no trace, and its replacement is not in the graph yet.
    if (node.is("each", "flatMap") && node.spec.adapt) return undefined;
    const inPlay = tracesInPlay(node, session);
    if (inPlay.some((trace) => trace?.isPure() === false)) return undefined;
    for (const trace of inPlay) for (const file of trace?.files() ?? []) files.add(file);
    const traces = inPlay.map((trace) => trace && [trace.digest, trace.wiring((step) => numberOf(graph.add(step)))]);
    // What is left out here is not plain data, and is in a trace.
    const { inputs, site, value, fallback, schema, format, builtIn, ...plain } = node.spec as Node["spec"] &
      Record<string, unknown>;
    const suffix = node.is("function") && node.spec.format?.suffix;
    hash.update(JSON.stringify([plain, suffix, site?.place, node.inputs.map(numberOf), node.code?.digest, traces]));
  }
  // A step that only a plain function holds is not in the graph.
  if ([...graph.nodes].length > numbers.size) return undefined;
  return { digest: hash.digest("hex") as Digest, files: [...files] };
}
