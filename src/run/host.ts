import { statSync } from "node:fs";
import { availableParallelism } from "node:os";
import { basename, join, resolve } from "node:path";
import { Flights } from "../engine/flights.ts";
import { History } from "../engine/history.ts";
import type { Executor } from "../executors/executor.ts";
import { LocalExecutor } from "../executors/local.ts";
import { Resources, type SparkOptions } from "../executors/services.ts";
import { SlurmExecutor } from "../executors/slurm/executor.ts";
import { assertSlurmIsHere } from "../executors/slurm/request.ts";
import { WorkerPool } from "../executors/workers/pool.ts";
import { Tracker } from "../keys/code/tracker.ts";
import type { Pipeline, RunRecord } from "../store/run-record.ts";
import { openStore, type StoreOpener } from "../store/store.ts";
import { Workspace } from "../store/workspace.ts";
import { UserError } from "../text/errors.ts";
import { gitStateOf } from "./git.ts";
import type { RunOptions } from "./options.ts";
import { pipelineAt, userName } from "./pipeline-id.ts";

export interface HostControls {
  /** The pipeline's file. With it, the process is taken to be this host's alone. */
  readonly file?: string | undefined;
  readonly dryRun?: boolean | undefined;
  /** Leave no run record. */
  readonly unrecorded?: boolean | undefined;
  /** In the place of `.headrace`. */
  readonly workspace?: string | undefined;
  /** Table engines that outlast the host. */
  readonly resources?: Resources | undefined;
}

/** What does not depend on the targets of a run, and is costly to start. A run has its own, and a server one for all. */
export interface Host {
  readonly root: string;
  readonly user: string;
  readonly pipeline: Pipeline;
  readonly git: Promise<RunRecord["git"]> | undefined;
  readonly workspace: Workspace;
  readonly openStore: StoreOpener;
  readonly executor: Executor;
  readonly cluster: Executor | undefined;
  readonly workers: WorkerPool;
  readonly resources: Resources;
  readonly spark: SparkOptions | undefined;
  readonly tracker: Tracker;
  readonly history: History;
  readonly flights: Flights;
  /** Ends all processes. With `isWhole`, all that the pipeline asks for is done. */
  close(isWhole: boolean): Promise<void>;
}

export async function openHost(
  options: RunOptions,
  controls: HostControls,
  warn: (message: string) => void,
  isInterrupted: () => boolean,
): Promise<Host> {
  const root = resolve(options.root ?? ".");
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory())
    throw new UserError(`the root ${root} is not a folder`);
  const isOnSlurm = options.executor === "slurm" && !controls.dryRun;
  if (isOnSlurm) assertSlurmIsHere();

  const user = userName();
  const pipeline = pipelineAt(controls.file ?? join(root, basename(process.argv[1] ?? "pipeline")), user);
  const workspace = new Workspace(root, controls.workspace);
  const opener = await openStore({ location: options.store, backends: options.backends, workspace, warn });
  const { jobs, slurm = {} } = options;
  const cpus = isOnSlurm && jobs ? Math.min(jobs, availableParallelism()) : jobs;
  const executor: Executor = new LocalExecutor({ cpus, ownsProcess: controls.file !== undefined });
  const cluster = isOnSlurm
    ? new SlurmExecutor({ options: slurm, jobs, pipeline: pipeline.id, workspace, warn, isInterrupted })
    : undefined;
  const workers = new WorkerPool(executor.capacity.cpus);
  const resources = controls.resources ?? new Resources();
  return {
    root,
    user,
    pipeline,
    git: controls.unrecorded ? undefined : gitStateOf(root),
    workspace,
    openStore: opener,
    executor,
    cluster,
    workers,
    resources,
    spark: typeof options.spark === "string" ? { url: options.spark } : options.spark,
    tracker: new Tracker(root),
    history: new History(opener("", warn).runs, pipeline),
    flights: new Flights(),
    async close(isWhole) {
      await Promise.all([workers.close(), controls.resources ? undefined : resources.close()]);
      await Promise.all([executor.close(isWhole), cluster?.close(isWhole)]);
    },
  };
}
