import { isTask } from "../steps/spec.ts";
import { listed } from "../text/suggest.ts";
import type { Frame, Node } from "./graph.ts";

/** The warning for a node whose key rests on something that code identity could not see into. */
export function blindSpotOf({ spec, code, format }: Node): string | undefined {
  // A callback is in no key: the steps that it builds are.
  if (spec.kind === "each" || spec.kind === "flatMap" || (isTask(spec) && !spec.settings.trackCode)) return undefined;
  const unseen = [...(code?.unseen ?? []), ...(format?.unseen ?? [])];
  if (spec.kind !== "constant" && code?.steps().length) unseen.push("a step that is not among its inputs");
  if (unseen.length === 0) return undefined;
  const subject = isTask(spec) ? spec.name : spec.kind === "map" ? `the map at ${spec.site?.place}` : "an input";
  const way = code?.wayToUnseen();
  return (
    `${subject} depends on ${listed(unseen, 3)}${way ? ` (through ${way})` : ""}, which cannot be seen into, so a change there may not rerun it. ` +
    "Pass what matters through inputs, or manage the step with version and trackCode: false."
  );
}

/** The warnings for steps that a callback did not build, but that read a variable which it writes to. */
export function leaksOf(builder: Node, frame: Frame | undefined): string[] {
  const reached = new Set(frame?.writes.size ? builder.captured : []);
  for (const node of reached) for (const input of node.inputs) reached.add(input);
  return [...reached].flatMap((node) => {
    const variable = frame && !node.is("each", "flatMap") ? node.code?.reads(frame.writes) : undefined;
    const hint = "That is in no key. Build the step inside the callback, or pass the value through inputs.";
    return variable
      ? [`${node.title} reads ${variable}, which the callback at ${builder.spec.site?.place} writes to. ${hint}`]
      : [];
  });
}
