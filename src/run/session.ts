import { statSync } from "node:fs";
import { availableParallelism, hostname } from "node:os";
import { basename, join, resolve } from "node:path";
import { Brake } from "../engine/brake.ts";
import type { Listener } from "../engine/events.ts";
import { History } from "../engine/history.ts";
import { Leftovers } from "../engine/leftovers.ts";
import { Selection } from "../engine/selection.ts";
import type { Session } from "../engine/session.ts";
import { withoutSecrets } from "../executors/environment.ts";
import { LocalExecutor } from "../executors/local.ts";
import { Resources } from "../executors/services.ts";
import { SlurmExecutor } from "../executors/slurm/executor.ts";
import { assertSlurmIsHere } from "../executors/slurm/request.ts";
import { Tracker } from "../keys/code/tracker.ts";
import { digestOf } from "../keys/digest.ts";
import type { Recorder } from "../report/recorder.ts";
import { Marker } from "../store/marker.ts";
import { RemoteFiles } from "../store/remote/remote-files.ts";
import type { RunHeading } from "../store/run-record.ts";
import { newRunId } from "../store/runs.ts";
import { openStore } from "../store/store.ts";
import { Uploads } from "../store/uploads.ts";
import { Views } from "../store/views.ts";
import { Workspace } from "../store/workspace.ts";
import { UserError } from "../text/errors.ts";
import type { Controls } from "./execute.ts";
import type { RunOptions } from "./options.ts";
import { pipelineAt, userName } from "./pipeline-id.ts";

/** Makes all that one run works with. */
export async function openSession(
  targets: readonly string[],
  options: RunOptions,
  controls: Controls,
  recorder: Recorder,
): Promise<{ session: Session; heading: RunHeading }> {
  const root = resolve(options.root ?? ".");
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory())
    throw new UserError(`the root ${root} is not a folder`);
  const isOnSlurm = options.executor === "slurm" && !controls.dryRun;
  if (isOnSlurm) assertSlurmIsHere();
  const secrets = new Set<string>();
  const emit: Listener = (given) => {
    const event = withoutSecrets(given, secrets);
    recorder.hear(event);
    controls.listener?.(event);
    if (event.type === "warning") options.onWarning?.(event.message);
  };
  const warned = new Set<string>();
  const warn = (message: string): void => {
    if (!warned.has(message) && warned.add(message)) emit({ type: "warning", message });
  };

  const started = new Date();
  const user = userName();
  const pipeline = pipelineAt(controls.file ?? join(root, basename(process.argv[1] ?? "pipeline")), user);
  const workspace = new Workspace(root);
  const topic = digestOf("topic", basename(pipeline.name), targets.toSorted()).slice(0, 16);
  const store = await openStore({ location: options.store, backends: options.backends, workspace, warn }, topic);
  const id = newRunId(pipeline.id, started);
  const ownFolders = [workspace.folder, store.folder, options.out && resolve(options.out)];
  const { jobs, slurm = {} } = options;
  const brake = controls.brake ?? new Brake();
  const cpus = isOnSlurm && jobs ? Math.min(jobs, availableParallelism()) : jobs;
  const executor = new LocalExecutor({ cpus, ownsProcess: controls.file !== undefined });
  const cluster = isOnSlurm
    ? new SlurmExecutor({
        options: slurm,
        jobs,
        pipeline: pipeline.id,
        workspace,
        warn,
        isInterrupted: () => brake.isOn,
      })
    : undefined;
  const spark = typeof options.spark === "string" ? { url: options.spark } : options.spark;
  const session: Session = {
    id,
    started,
    user,
    host: hostname(),
    root,
    file: controls.file,
    ownFolders: ownFolders.filter((folder) => folder !== undefined),
    params: options.params ?? {},
    dryRun: controls.dryRun ?? false,
    keepGoing: (options.keepGoing ?? false) || (controls.dryRun ?? false),
    force: new Selection(options.force),
    only: new Selection(options.only),
    brake,
    store,
    uploads: new Uploads(store, workspace),
    marker: new Marker(store.backend, id),
    remoteFiles: new RemoteFiles(workspace, store.backend),
    history: new History(store.runs, pipeline),
    workspace,
    views: new Views(workspace),
    executor,
    cluster,
    services: { root, store, spark, resources: new Resources(), cpus: executor.capacity.cpus },
    leftovers: new Leftovers(),
    tracker: new Tracker(root),
    ran: new Map(),
    secrets,
    emit,
    warn,
  };
  const { dryRun, host } = session;
  return {
    session,
    heading: { id, pipeline, dryRun, user, host, started: started.toISOString(), root, store: store.url },
  };
}
