import { resolve } from "node:path";
import { Outs } from "../executors/in-situ/outs.ts";
import { Survey } from "../executors/in-situ/survey.ts";
import { plainIdentity } from "../keys/identity.ts";
import type { SurveySpec } from "../steps/spec.ts";
import type { Handle } from "../store/handles.ts";
import { inPlainWords } from "../text/errors.ts";
import { fromRoot } from "./describe.ts";
import type { Node } from "./graph.ts";
import type { Known } from "./result.ts";
import type { Session } from "./session.ts";
import type { Task } from "./step-key.ts";

export async function survey(node: Node<SurveySpec>, session: Session): Promise<Known> {
  const { footprint } = node.spec;
  const { cwd, writers } = footprint;
  const expected = new Map<string, Handle>();
  for (const { result } of session.dryRun ? node.inputs : []) {
    if (result?.kind !== "group") continue;
    result.keys?.forEach(
      (path, i) => void expected.set(resolve(cwd, path), (result.parts[i] as Known).value as Handle),
    );
  }
  const value = await Survey.of(footprint, session, expected).catch((error: NodeJS.ErrnoException) => {
    throw inPlainWords(error, `read ${error.path}`);
  });
  const files = Array.from(value.found.keys(), (path) => resolve(cwd, path)).filter((file) => !writers.has(file));
  session.emit({ type: "found", id: node.id, findings: { files: files.map((file) => fromRoot(file, session.root)) } });
  return { kind: "known", identity: plainIdentity(value.digest), lineage: undefined, value, handles: [] };
}

/** For a command in situ whose result is stored, the files that have to agree with it. */
export function outsOf({ spec }: Task, session: Session): Outs | undefined {
  const footprint = spec.kind === "command" && spec.outputs.length > 0 ? spec.habitat?.footprint : undefined;
  return footprint && new Outs(footprint, session);
}
