import { join } from "node:path";
import type { Program } from "../languages/program.ts";
import { execute } from "../run/execute.ts";
import type { Execution } from "../run/execution.ts";
import { openPipeline, type PipelineFlags, targetsOf } from "./arguments.ts";
import { View } from "./view.ts";

/** A dry run that leaves no record, for the verbs that only look. */
export async function rehearse(
  file: string,
  names: readonly string[],
  flags: PipelineFlags,
): Promise<Execution & { program: Program }> {
  const view = new View();
  const { program, options, config } = await openPipeline(file, flags);
  const out = config.out ?? join(options.root, "results");
  const requiredParams = Object.keys(flags.param ?? {});
  const controls = {
    file,
    dryRun: true,
    unrecorded: true,
    listener: view.hear,
    warnings: program.warnings,
    requiredParams,
  };
  return { ...(await execute(targetsOf(program, names, file), { ...options, out }, controls)), program };
}
