import { join } from "node:path";
import type { Program } from "../languages/program.ts";
import { type Execution, execute } from "../run/execute.ts";
import { optionsOf, type PipelineFlags, programOf, rootOf, targetsOf } from "./arguments.ts";
import { View } from "./view.ts";

/** A dry run that leaves no record, for the verbs that only look. */
export async function rehearse(
  file: string,
  names: readonly string[],
  flags: PipelineFlags,
): Promise<Execution & { program: Program }> {
  const view = new View();
  const program = await programOf(file, flags);
  const root = rootOf(file);
  const options = { ...optionsOf(file, flags), out: join(root, "results") };
  const controls = { file, dryRun: true, unrecorded: true, listener: view.hear, warnings: program.warnings };
  return { ...(await execute(targetsOf(program, names, file), options, controls)), program };
}
