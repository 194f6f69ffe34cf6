import { existsSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { Resolver } from "../config/resolve.ts";
import { pack } from "../deploy/pack/pack.ts";
import { type Plan, planOf } from "../deploy/plan.ts";
import { assertClean } from "../deploy/revision.ts";
import { rollOut } from "../deploy/rollout.ts";
import { Ssh } from "../deploy/ssh.ts";
import { stage } from "../deploy/stage.ts";
import { readTarget } from "../deploy/target.ts";
import { findPipeline } from "../load/pipeline.ts";
import { Workspace } from "../store/workspace.ts";
import { UserError } from "../text/errors.ts";
import { shortPath } from "../text/site.ts";
import { counted } from "../text/units.ts";
import { answer, answerJson, EXIT, errorText, printable, remark, warn } from "./output.ts";
import { packingOf } from "./pack.ts";

export interface DeployFlags {
  readonly D?: string[];
  readonly stage?: boolean;
  readonly allowDirty?: boolean;
  readonly dryRun?: boolean;
  readonly json?: boolean;
}

/** A project with a service script of its own needs no pipeline. */
async function packOf({ main, pipeline, script, provided }: Plan): Promise<string | undefined> {
  if (main !== undefined)
    return pack({ file: findPipeline(main), isProgram: true, required: [], read: [], provided, warn });
  let file: string;
  try {
    file = findPipeline(pipeline);
  } catch (error) {
    if (pipeline === undefined && existsSync(script) && error instanceof UserError) return undefined;
    throw error;
  }
  return pack(await packingOf(file, { provided: [...provided] }));
}

export async function deployVerb(target: string, flags: DeployFlags): Promise<number> {
  const root = realpathSync(".");
  const plan = planOf(readTarget(root, target, flags.D ?? []), root, warn);
  // As a host with no variables would see it, with what is still open as it is written.
  const replicas = plan.replicas.map(({ host, directory, config }) => ({
    host,
    directory,
    config: new Resolver(config, {}, true).valueOf(config),
  }));
  if (flags.dryRun) {
    if (flags.json) answerJson({ replicas });
    else answer(replicas.map(({ host, directory }) => `${plan.user}@${host}:${directory}`).join("\n"));
    return EXIT.done;
  }

  const ssh = flags.stage ? undefined : new Ssh(plan);
  if (!flags.allowDirty) assertClean(root);
  const packed = await packOf(plan);
  const workspace = new Workspace(root);
  const folder = ssh ? workspace.scratchPath() : join(workspace.folder, "stage");
  stage(folder, root, plan, packed, warn);
  if (!ssh) {
    if (flags.json) answerJson({ ok: true, stage: folder });
    else answer(shortPath(folder));
    return EXIT.done;
  }
  const release = { folder, hasPack: packed !== undefined, scratchPath: () => workspace.scratchPath() };
  const faults = await rollOut(plan, ssh, release, (line) => remark(printable(line)));
  for (const fault of faults) remark(errorText(fault));
  if (faults.length === 0) remark(`ok: ${counted(replicas.length, "replica")} running`);
  if (flags.json)
    answerJson({
      ok: faults.length === 0,
      replicas: replicas.map(({ host, directory }) => ({ host, directory })),
      errors: faults,
    });
  return faults.length === 0 ? EXIT.done : EXIT.failed;
}
