import { join, relative, resolve } from "node:path";
import type { Brake } from "../engine/brake.ts";
import { type Delivery, type Evaluation, evaluate } from "../engine/engine.ts";
import type { Listener } from "../engine/events.ts";
import type { Session } from "../engine/session.ts";
import { digestBytes } from "../keys/digest.ts";
import { Stamper } from "../keys/stamps.ts";
import type { Script } from "../languages/program.ts";
import type { Previews } from "../report/previews.ts";
import { Recorder } from "../report/recorder.ts";
import { isTask } from "../steps/spec.ts";
import type { Step } from "../steps/step.ts";
import type { RunHeading, RunRecord } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";
import { shortPath } from "../text/site.ts";
import type { Host, HostControls } from "./host.ts";
import { layOut } from "./layout.ts";
import { checkNames, checkOnly, checkParamValues, warnOfNearMisses } from "./names.ts";
import { checkOptions, type RunOptions } from "./options.ts";
import { mayHavePrecedent, Precedent } from "./precedent.ts";
import { publicationOf, publish, recordOf } from "./record.ts";
import { ResultsFolder } from "./results-folder.ts";
import { archiveScript } from "./scripts.ts";
import { openSession } from "./session.ts";
import type { StepCounts } from "./summary.ts";

export type Targets = Readonly<Record<string, Step<unknown>>>;

/** What the CLI and the server set beyond the public options. With a `file`, no values are returned. */
export interface Controls extends HostControls {
  /** A server's. Its runs leave a record but no page, which it makes when one is asked for. */
  readonly host?: Host | undefined;
  /** Takes each target while its files still stand. */
  readonly deliver?: ((delivery: Delivery, session: Session) => Promise<void>) | undefined;
  /** The names of all the pipeline's targets. The results of any other that it once had are removed. */
  readonly exported?: readonly string[] | undefined;
  /** What reading the pipeline's file had to say. */
  readonly warnings?: readonly string[] | undefined;
  /** To be archived with the run. */
  readonly script?: Script | undefined;
  /** The params that the pipeline must have. All by default, but those of a config may be another pipeline's. */
  readonly requiredParams?: readonly string[] | undefined;
  readonly replay?: Session["replay"];
  /** Puts what it takes to repeat the run into the store, and gives its path there. */
  readonly archive?: ((session: Session, evaluation: Evaluation) => Promise<string>) | undefined;
  readonly listener?: Listener | undefined;
  readonly brake?: Brake | undefined;
  readonly onStart?: ((heading: RunHeading, store: Store) => void) | undefined;
  /** Hears of the files that hold the pipeline's code, before anything runs. */
  readonly onCode?: ((files: readonly string[]) => void) | undefined;
}

export interface Execution {
  readonly record: RunRecord;
  readonly store: Store;
  /** The URL of the run's page. */
  readonly report?: string | undefined;
  readonly previews?: Previews | undefined;
  /** Set if they are known without a look at the record's nodes. */
  readonly counts?: StepCounts;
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
  const stamper = mayHavePrecedent(options, controls) ? new Stamper() : undefined;
  const { session, heading, host } = await openSession(
    Object.keys(targets),
    options,
    controls,
    recorder,
    stamper?.note,
  );
  const { workspace, brake, warn } = session;
  const precedent = stamper && new Precedent(targets, options, controls, session, stamper, heading.pipeline.id);
  const foregone = await precedent?.follow(heading, host.git);
  if (foregone) return host.close(foregone.record.scope === "all").then(() => foregone);
  controls.onStart?.(heading, session.store);
  const out = options.out === undefined || session.dryRun ? undefined : resolve(options.out);
  const folder =
    out === undefined
      ? undefined
      : new ResultsFolder(out, relative(out, controls.file ?? session.root), workspace.digests, warn);
  const values = new Map<string, unknown>();
  const laidOut = new Map<string, string[]>();
  const texts = new Map<string, string>();

  const deliver = async (delivery: Delivery): Promise<void> => {
    if (controls.file === undefined) values.set(delivery.name, await delivery.get(delivery.result));
    await controls.deliver?.(delivery, session);
    if (!folder) return;
    const layout = await layOut(delivery, warn);
    await folder.update(delivery.name, layout);
    laidOut.set(delivery.name, [...layout.keys()]);
    for (const content of layout.values())
      if (typeof content === "string") texts.set(digestBytes(content), delivery.name);
  };
  const interrupt = (): void => brake.apply();
  options.signal?.addEventListener("abort", interrupt);
  if (options.signal?.aborted) interrupt();

  const scope = !session.only.isEmpty
    ? "steps"
    : controls.exported?.every((name) => name in targets)
      ? "all"
      : "targets";
  let evaluation: Evaluation | undefined;
  let scripts: RunRecord["scripts"];
  let archive: string | undefined;
  const params = controls.requiredParams ?? Object.keys(session.params);
  try {
    for (const warning of controls.warnings ?? []) warn(warning);
    evaluation = await evaluate(session, {
      targets,
      deliver,
      inspect(nodes) {
        checkParamValues(session, nodes);
        // A param of a server may be one that only its other jobs have.
        if (!controls.host) checkNames(session, params, nodes);
        controls.onCode?.(nodes.flatMap((node) => [...(node.code?.files() ?? []), ...(node.format?.files() ?? [])]));
      },
    });
    if (!controls.host) warnOfNearMisses(session, evaluation.nodes);
    if (!session.dryRun && !brake.isOn) archive = await controls.archive?.(session, evaluation);
    if (controls.script && !session.dryRun && !brake.isOn)
      scripts = await archiveScript(controls.script, session, evaluation, recorder);
    if (controls.exported && !evaluation.failure && !brake.isOn) await folder?.keepOnly(controls.exported);
  } finally {
    options.signal?.removeEventListener("abort", interrupt);
    if (!controls.host) await host.close(scope === "all" && evaluation !== undefined && !evaluation.failure);
    await session.views.clear();
    // The files of an ephemeral step are in scratch space, and a caller may hold handles to them.
    const isInUse =
      values.size > 0 &&
      evaluation?.nodes.some((node) => isTask(node.spec) && node.spec.settings.cache === "ephemeral");
    await session.leftovers.close(isInUse === true);
    if (!isInUse) workspace.clear();
    folder?.save();
    session.remoteFiles.save();
    if (!controls.host) workspace.close();
    if (!evaluation) await session.marker.lower();
    if (controls.file === undefined) session.tracker.state.noteDrift();
  }

  for (const [name, node] of Object.entries(evaluation.targets)) {
    if (node.result && !brake.isOn) continue;
    values.delete(name);
    if (out && folder?.has(name) && !brake.isOn) warn(`${shortPath(join(out, name))} is from an earlier run`);
  }
  const record = recordOf(
    { ...heading, scripts, archive, scope, git: await host.git },
    session,
    evaluation,
    recorder,
    texts,
  );
  const publication = controls.unrecorded
    ? undefined
    : await publicationOf(record, session, controls.host ? undefined : evaluation.nodes);
  const report = publication && (await publish(record, publication, session));
  // The marker outlasts the writing of the run's record, so that gc always sees one or the other.
  await Promise.all([session.marker.lower(), session.store.records.close()]);
  if (record.ok && !controls.host) {
    checkOnly(session, evaluation.nodes);
    checkNames(
      session,
      params,
      evaluation.nodes.filter((node) => node.id >= 0),
    );
  }
  const ordered = Object.keys(targets).flatMap((name) => (values.has(name) ? [[name, values.get(name)]] : []));
  const execution = {
    record,
    store: session.store,
    report,
    previews: publication?.previews,
    values: Object.fromEntries(ordered),
    laidOut,
    cause: evaluation.failure?.cause,
  };
  // Without a precedent the next run is slower, and just as right.
  if (publication && folder) await precedent?.set(execution, publication, folder).catch(() => {});
  return execution;
}
