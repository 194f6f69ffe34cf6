import { hostname } from "node:os";
import { basename, resolve } from "node:path";
import { Brake } from "../engine/brake.ts";
import type { Listener } from "../engine/events.ts";
import { Leftovers } from "../engine/leftovers.ts";
import { Selection } from "../engine/selection.ts";
import type { Session } from "../engine/session.ts";
import { withoutSecrets } from "../executors/environment.ts";
import { digestOf } from "../keys/digest.ts";
import type { Note } from "../keys/stamps.ts";
import type { Recorder } from "../report/recorder.ts";
import { Marker } from "../store/marker.ts";
import { RemoteFiles } from "../store/remote/remote-files.ts";
import type { RunHeading } from "../store/run-record.ts";
import { newRunId } from "../store/runs.ts";
import { Uploads } from "../store/uploads.ts";
import { Views } from "../store/views.ts";
import { Workspace } from "../store/workspace.ts";
import type { Controls } from "./execution.ts";
import { type Host, openHost } from "./host.ts";
import type { RunOptions } from "./options.ts";

/** Makes all that one run works with. */
export async function openSession(
  targets: readonly string[],
  options: RunOptions,
  controls: Controls,
  recorder: Recorder,
  note: Note | undefined,
): Promise<{ session: Session; heading: RunHeading; host: Host }> {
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
  const { brake = new Brake(), dryRun = false, file } = controls;
  const host = controls.host ?? (await openHost(options, controls, warn, () => brake.isOn));
  const { root, user, pipeline, executor, cluster, workers, resources, spark, tracker, history, flights } = host;
  const workspace = controls.host ? new Workspace(root, host.workspace) : host.workspace;
  const store = host.openStore(digestOf("topic", basename(pipeline.name), targets.toSorted()).slice(0, 16), warn);
  const id = newRunId(pipeline.id, started);
  const ownFolders = [workspace.folder, store.folder, options.out && resolve(options.out)];
  const session: Session = {
    id,
    started,
    user,
    host: hostname(),
    root,
    file,
    ownFolders: ownFolders.filter((folder) => folder !== undefined),
    params: options.params ?? {},
    steps: options.steps ?? {},
    replay: controls.replay,
    note,
    dryRun,
    keepGoing: (options.keepGoing ?? false) || dryRun,
    force: new Selection(options.force),
    only: new Selection(options.only),
    brake,
    store,
    uploads: new Uploads(store, workspace),
    marker: new Marker(store.backend, id),
    remoteFiles: new RemoteFiles(workspace, store.backend),
    history,
    workspace,
    views: new Views(workspace),
    executor,
    cluster,
    flights,
    services: { root, store, spark, resources, workers, cpus: executor.capacity.cpus },
    leftovers: new Leftovers(),
    tracker,
    ran: new Map(),
    secrets,
    emit,
    warn,
  };
  const heading = {
    id,
    pipeline,
    dryRun,
    user,
    host: session.host,
    started: started.toISOString(),
    root,
    store: store.url,
  };
  return { session, heading, host };
}
