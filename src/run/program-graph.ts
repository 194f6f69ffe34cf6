import { Graph, type Node } from "../engine/graph.ts";
import { Tracker } from "../keys/code/tracker.ts";
import type { Program } from "../languages/program.ts";
import { templateOf } from "../steps/job.ts";

/** The nodes of a program's targets and jobs, before any callback is called. */
export function nodesOf({ exported, jobs = {} }: Program, root: string): Node[] {
  const graph = new Graph(new Tracker(root), "duckdb", () => {});
  for (const step of [...Object.values(exported), ...Object.values(jobs).map(templateOf)]) graph.add(step);
  return [...graph.nodes];
}
