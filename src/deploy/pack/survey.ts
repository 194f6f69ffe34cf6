import { dirname } from "node:path";
import { Graph, type Node } from "../../engine/graph.ts";
import { Tracker } from "../../keys/code/tracker.ts";
import type { Program } from "../../languages/program.ts";
import { loadedFiles } from "../../load/loader.ts";
import { templateOf } from "../../steps/job.ts";

/** The user's files that a loaded pipeline has imported, and those that its keys cover though they are not loaded yet. */
export function filesOf({ exported, jobs = {} }: Program, file: string): string[] {
  const graph = new Graph(new Tracker(dirname(file)), "duckdb", () => {});
  for (const step of [...Object.values(exported), ...Object.values(jobs).map(templateOf)]) graph.add(step);
  return filesOfNodes([...graph.nodes]);
}

export function filesOfNodes(nodes: readonly Node[]): string[] {
  return [
    ...new Set([
      ...loadedFiles(),
      ...nodes.flatMap(({ code, format }) => [...(code?.files() ?? []), ...(format?.files() ?? [])]),
    ]),
  ];
}
