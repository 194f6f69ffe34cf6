import { dirname } from "node:path";
import type { Node } from "../../engine/graph.ts";
import type { Program } from "../../languages/program.ts";
import { loadedFiles } from "../../load/loader.ts";
import { nodesOf } from "../../run/program-graph.ts";
import type { SourceSpec } from "../../steps/spec.ts";

/** What a pipeline is made of, as far as can be told without calling its callbacks. */
export interface Parts {
  /** The user's files that it has imported, and those that its keys cover though they are not loaded yet. */
  readonly files: readonly string[];
  readonly sources: readonly SourceSpec[];
}

export function partsOf(program: Program, file: string): Parts {
  return partsOfNodes(nodesOf(program, dirname(file)));
}

export function partsOfNodes(nodes: readonly Node[]): Parts {
  const covered = nodes.flatMap(({ code, format }) => [...(code?.files() ?? []), ...(format?.files() ?? [])]);
  return {
    files: [...new Set([...loadedFiles(), ...covered])],
    sources: nodes.flatMap((node) => (node.is("file", "dir", "glob") ? node.spec : [])),
  };
}
