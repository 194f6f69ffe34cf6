import { existsSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { Resolver } from "../config/resolve.ts";
import { type Packing, pack } from "../deploy/pack/pack.ts";
import { type Plan, planOf } from "../deploy/plan.ts";
import { assertClean } from "../deploy/revision.ts";
import { rollOut } from "../deploy/rollout.ts";
import { shipmentOf } from "../deploy/shipment.ts";
import { Ssh } from "../deploy/ssh.ts";
import { stage } from "../deploy/stage.ts";
import { readTarget } from "../deploy/target.ts";
import { unshippedSources } from "../deploy/unshipped.ts";
import { findPipeline } from "../load/pipeline.ts";
import { Workspace } from "../store/workspace.ts";
import { UserError } from "../text/errors.ts";
import { shortPath } from "../text/site.ts";
import { counted } from "../text/units.ts";
import { answer, answerJson, EXIT, errorText, printable, remark, warn } from "./output.ts";
import { including, packingOf } from "./pack.ts";

export interface DeployFlags {
  readonly D?: string[];
  readonly stage?: boolean;
  readonly allowDirty?: boolean;
  readonly dryRun?: boolean;
  readonly json?: boolean;
}

/** The params of a replica's config, without which a script may not load. */
function paramsIn(config: unknown): Record<string, string> {
  const params: [string, unknown][] = Object.entries(Object(Object(config).params));
  return Object.fromEntries(params.flatMap(([name, value]) => (typeof value === "object" ? [] : [[name, `${value}`]])));
}

/** A project with a service script of its own needs no pipeline. */
async function serviceOf({ main, pipeline, script, provided }: Plan, config: unknown): Promise<Packing | undefined> {
  if (main !== undefined)
    return { file: findPipeline(main), isProgram: true, required: [], read: [], sources: [], provided, warn };
  let file: string;
  try {
    file = findPipeline(pipeline);
  } catch (error) {
    if (pipeline === undefined && existsSync(script) && error instanceof UserError) return undefined;
    throw error;
  }
  return packingOf(file, { provided: [...provided], param: paramsIn(config) });
}

export async function deployVerb(name: string, flags: DeployFlags): Promise<number> {
  const root = realpathSync(".");
  const target = readTarget(root, name, flags.D ?? []);
  const plan = planOf(target.setting, root, warn);
  // As a host with no variables would see it, with what is still open as it is written.
  const replicas = plan.replicas.map(({ host, directory, config }) => ({
    host,
    directory,
    config: new Resolver(config, {}, "keep").valueOf(config),
  }));
  if (flags.dryRun) {
    if (flags.json) answerJson({ replicas });
    else answer(replicas.map(({ host, directory }) => `${plan.user}@${host}:${directory}`).join("\n"));
    return EXIT.done;
  }

  const ssh = flags.stage ? undefined : new Ssh(plan);
  if (!flags.allowDirty) assertClean(root);
  const files = shipmentOf(root, target, plan, warn);
  const packing = await serviceOf(plan, replicas[0]?.config);
  const packed = packing && (await pack(await including(plan.include, packing)));
  const workspace = new Workspace(root);
  const folder = ssh ? workspace.scratchPath() : join(workspace.folder, "stage");
  stage(folder, root, plan, files, packed);
  if (packing) for (const warning of await unshippedSources(packing.sources, packing.file, folder)) warn(warning);
  if (!ssh) {
    if (flags.json) answerJson({ ok: true, stage: folder });
    else answer(shortPath(folder));
    return EXIT.done;
  }
  const release = { folder, hasPack: packed !== undefined, scratchPath: () => workspace.scratchPath() };
  const { faults, isChecked } = await rollOut(plan, ssh, release, (line) => remark(printable(line)));
  for (const fault of faults) remark(errorText(fault));
  if (faults.length === 0) remark(`ok: ${counted(replicas.length, "replica")} ${isChecked ? "running" : "started"}`);
  if (flags.json)
    answerJson({
      ok: faults.length === 0,
      replicas: replicas.map(({ host, directory }) => ({ host, directory })),
      errors: faults,
    });
  return faults.length === 0 ? EXIT.done : EXIT.failed;
}
