import { dotOf, jsonOf, mermaidOf } from "../report/notations.ts";
import { outlineOf } from "../report/outline.ts";
import { fileAndNames, type PipelineFlags } from "./arguments.ts";
import { answer, answerJson, EXIT } from "./output.ts";
import { rehearse } from "./rehearse.ts";

export interface GraphFlags extends PipelineFlags {
  readonly format: "dot" | "mermaid" | "svg" | "json";
}

export async function graphVerb(args: readonly string[], flags: GraphFlags): Promise<number> {
  const [file, names] = fileAndNames(args);
  const { record } = await rehearse(file, names, flags);
  const outline = outlineOf(record.nodes, record.root, flags.format === "svg");
  if (flags.format === "json") answerJson(jsonOf(outline));
  else if (flags.format === "svg") answer((await import("../report/drawing.ts")).svgOf(outline));
  else answer(flags.format === "dot" ? dotOf(outline) : mermaidOf(outline));
  return record.ok ? EXIT.done : EXIT.failed;
}
