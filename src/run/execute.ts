import { statSync } from "node:fs";
import { hostname } from "node:os";
import { basename, join, relative, resolve } from "node:path";
import { Brake } from "../engine/brake.ts";
import { type Delivery, type Evaluation, evaluate } from "../engine/engine.ts";
import type { Listener } from "../engine/events.ts";
import { History } from "../engine/history.ts";
import { Selection } from "../engine/selection.ts";
import type { Session } from "../engine/session.ts";
import { redact } from "../executors/environment.ts";
import { LocalExecutor } from "../executors/local.ts";
import { Tracker } from "../keys/code/tracker.ts";
import { digestOf } from "../keys/digest.ts";
import type { Script } from "../languages/program.ts";
import type { Step } from "../steps/step.ts";
import { Marker } from "../store/marker.ts";
import { RemoteFiles } from "../store/remote/remote-files.ts";
import type { Pipeline, RunRecord } from "../store/run-record.ts";
import { newRunId } from "../store/runs.ts";
import { openStore, type Store } from "../store/store.ts";
import { Uploads } from "../store/uploads.ts";
import { Views } from "../store/views.ts";
import { Workspace } from "../store/workspace.ts";
import { messageOf, UserError } from "../text/errors.ts";
import { shortPath } from "../text/site.ts";
import { layOut } from "./layout.ts";
import { checkNames, checkOnly, checkParamValues } from "./names.ts";
import { checkOptions, type RunOptions } from "./options.ts";
import { pipelineAt, userName } from "./pipeline-id.ts";
import { Recorder } from "./recorder.ts";
import { ResultsFolder } from "./results-folder.ts";
import { archiveScript } from "./scripts.ts";

export type Targets = Readonly<Record<string, Step<unknown>>>;

/** What the CLI sets beyond the public options. */
export interface Controls {
  readonly dryRun?: boolean | undefined;
  /** The pipeline's file. With it, the process is taken to be this run's alone, and no values are returned. */
  readonly file?: string | undefined;
  /** The names of all the pipeline's targets. The results of any other that it once had are removed. */
  readonly exported?: readonly string[] | undefined;
  /** What reading the pipeline's file had to say. */
  readonly warnings?: readonly string[] | undefined;
  /** To be archived with the run. */
  readonly script?: Script | undefined;
  /** Leave no run record. */
  readonly unrecorded?: boolean | undefined;
  readonly listener?: Listener | undefined;
  readonly brake?: Brake | undefined;
  /** Hears of the files that hold the pipeline's code, before anything runs. */
  readonly onCode?: ((files: readonly string[]) => void) | undefined;
}

export interface Execution {
  readonly record: RunRecord;
  readonly store: Store;
  readonly values: Record<string, unknown>;
  /** The targets that were laid out, each with its paths in the results folder. */
  readonly laidOut: ReadonlyMap<string, readonly string[]>;
  /** What the first failure threw. */
  readonly cause: unknown;
}

/** Runs or plans some targets, from options to run record. A failed step is part of the outcome. A wrong call throws. */
export async function execute(targets: Targets, options: RunOptions, controls: Controls): Promise<Execution> {
  checkOptions(options);
  const recorder = new Recorder();
  const { session, pipeline } = await openSession(Object.keys(targets), options, controls, recorder);
  const { workspace, brake, warn } = session;
  const out = options.out === undefined || session.dryRun ? undefined : resolve(options.out);
  const folder =
    out === undefined
      ? undefined
      : new ResultsFolder(out, relative(out, controls.file ?? session.root), workspace.digests, warn);
  const values = new Map<string, unknown>();
  const laidOut = new Map<string, string[]>();

  const deliver = async (delivery: Delivery): Promise<void> => {
    if (controls.file === undefined) values.set(delivery.name, await delivery.get(delivery.result));
    if (!folder) return;
    const layout = await layOut(delivery, warn);
    await folder.update(delivery.name, layout);
    laidOut.set(delivery.name, [...layout.keys()]);
  };
  const interrupt = (): void => brake.apply();
  options.signal?.addEventListener("abort", interrupt);
  if (options.signal?.aborted) interrupt();

  let evaluation: Evaluation | undefined;
  let scripts: RunRecord["scripts"];
  try {
    for (const warning of controls.warnings ?? []) warn(warning);
    evaluation = await evaluate(session, {
      targets,
      deliver,
      inspect(nodes) {
        checkParamValues(session, nodes);
        checkNames(session, nodes);
        controls.onCode?.(nodes.flatMap((node) => [...(node.code?.files() ?? []), ...(node.format?.files() ?? [])]));
      },
    });
    if (controls.script && !session.dryRun && !brake.isOn)
      scripts = await archiveScript(controls.script, session, evaluation, recorder);
    if (controls.exported && !evaluation.failure && !brake.isOn) await folder?.keepOnly(controls.exported);
  } finally {
    options.signal?.removeEventListener("abort", interrupt);
    await session.executor.close();
    await session.views.clear();
    // The files of an ephemeral step are in scratch space, and a caller may hold handles to them.
    const isInUse = values.size > 0 && evaluation?.nodes.some((node) => node.info.cache === "ephemeral");
    if (!isInUse) workspace.clear();
    folder?.save();
    session.remoteFiles.save();
    workspace.close();
    if (!evaluation) await session.marker.lower();
    if (controls.file === undefined) session.tracker.state.noteDrift();
  }

  for (const [name, node] of Object.entries(evaluation.targets)) {
    if (node.result && !brake.isOn) continue;
    values.delete(name);
    if (out && folder?.has(name) && !brake.isOn) warn(`${shortPath(join(out, name))} is from an earlier run`);
  }
  const record = { ...recordOf(session, pipeline, evaluation, recorder), scripts };
  if (!controls.unrecorded) {
    await session.store.runs
      .write(record)
      .catch((error: unknown) => warn(`the run was not recorded: ${messageOf(error)}`));
  }
  // The marker outlasts the writing of the run's record, so that gc always sees one or the other.
  await Promise.all([session.marker.lower(), session.store.records.close()]);
  if (record.ok) {
    checkOnly(session, evaluation.nodes);
    checkNames(
      session,
      evaluation.nodes.filter((node) => node.id >= 0),
    );
  }
  const ordered = Object.keys(targets).flatMap((name) => (values.has(name) ? [[name, values.get(name)]] : []));
  return {
    record,
    store: session.store,
    values: Object.fromEntries(ordered),
    laidOut,
    cause: evaluation.failure?.cause,
  };
}

async function openSession(
  targets: readonly string[],
  options: RunOptions,
  controls: Controls,
  recorder: Recorder,
): Promise<{ session: Session; pipeline: Pipeline }> {
  const root = resolve(options.root ?? ".");
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory())
    throw new UserError(`the root ${root} is not a folder`);
  const emit: Listener = (event) => {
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
  const session: Session = {
    id,
    started,
    user,
    host: hostname(),
    root,
    ownFolders: ownFolders.filter((folder) => folder !== undefined),
    params: options.params ?? {},
    dryRun: controls.dryRun ?? false,
    keepGoing: (options.keepGoing ?? false) || (controls.dryRun ?? false),
    force: new Selection(options.force),
    only: new Selection(options.only),
    brake: controls.brake ?? new Brake(),
    store,
    uploads: new Uploads(store, workspace),
    marker: new Marker(store.backend, id),
    remoteFiles: new RemoteFiles(workspace, store.backend),
    history: new History(store.runs, pipeline),
    workspace,
    views: new Views(workspace),
    executor: new LocalExecutor({ cpus: options.jobs, ownsProcess: controls.file !== undefined }),
    tracker: new Tracker(root),
    ran: new Map(),
    emit,
    warn,
  };
  return { session, pipeline };
}

function recordOf(session: Session, pipeline: Pipeline, evaluation: Evaluation, recorder: Recorder): RunRecord {
  const { id, dryRun, user, host, started, brake } = session;
  const hidden = (_key: string, value: unknown): unknown =>
    typeof value === "string" ? redact(value, evaluation.secrets) : value;
  return {
    id,
    pipeline,
    dryRun,
    ok: evaluation.failure === undefined && !brake.isOn,
    interrupted: brake.isOn,
    user,
    host,
    started: started.toISOString(),
    duration: Date.now() - +started,
    params: JSON.parse(JSON.stringify(session.params, hidden)) as Record<string, unknown>,
    targets: Object.fromEntries(Object.entries(evaluation.targets).map(([name, node]) => [name, node.id])),
    nodes: recorder.nodes,
    needed: evaluation.needed,
    warnings: recorder.warnings,
  };
}
