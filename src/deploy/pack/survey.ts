import { dirname } from "node:path";
import { Graph, type Node } from "../../engine/graph.ts";
import { Tracker } from "../../keys/code/tracker.ts";
import type { Program } from "../../languages/program.ts";
import { loadedFiles } from "../../load/loader.ts";
import { templateOf } from "../../steps/job.ts";
import type { SourceSpec } from "../../steps/spec.ts";

/** What a pipeline is made of, as far as can be told without calling its callbacks. */
export interface Parts {
  /** The user's files that it has imported, and those that its keys cover though they are not loaded yet. */
  readonly files: readonly string[];
  readonly sources: readonly SourceSpec[];
}

export function partsOf({ exported, jobs = {} }: Program, file: string): Parts {
  const graph = new Graph(new Tracker(dirname(file)), "duckdb", () => {});
  for (const step of [...Object.values(exported), ...Object.values(jobs).map(templateOf)]) graph.add(step);
  return partsOfNodes([...graph.nodes]);
}

export function partsOfNodes(nodes: readonly Node[]): Parts {
  const covered = nodes.flatMap(({ code, format }) => [...(code?.files() ?? []), ...(format?.files() ?? [])]);
  return {
    files: [...new Set([...loadedFiles(), ...covered])],
    sources: nodes.flatMap((node) => (node.is("file", "dir", "glob") ? node.spec : [])),
  };
}
