import { type Evaluation, evaluate } from "../engine/engine.ts";
import { Stamper } from "../keys/stamps.ts";
import { Recorder } from "../report/recorder.ts";
import { isTask } from "../steps/spec.ts";
import type { RunRecord } from "../store/run-record.ts";
import { Deliveries } from "./deliveries.ts";
import type { Controls, Execution, Targets } from "./execution.ts";
import { checkNames, checkOnly, checkParamValues, warnOfNearMisses } from "./names.ts";
import { checkOptions, type RunOptions } from "./options.ts";
import { mayHavePrecedent, Precedent } from "./precedent.ts";
import { publicationOf, publish, recordOf } from "./record.ts";
import { archiveScript } from "./scripts.ts";
import { openSession } from "./session.ts";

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
  const deliveries = new Deliveries(options, controls, session);
  const { folder, laidOut, texts } = deliveries;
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
      deliver: (delivery) => deliveries.take(delivery),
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
      deliveries.hasValues &&
      evaluation?.nodes.some((node) => isTask(node.spec) && node.spec.settings.cache === "ephemeral");
    await session.leftovers.close(isInUse === true);
    if (!isInUse) workspace.clear();
    folder?.save();
    session.remoteFiles.save();
    if (!controls.host) workspace.close();
    if (!evaluation) await session.marker.lower();
    if (controls.file === undefined) session.tracker.state.noteDrift();
  }

  deliveries.dropUnfinished(evaluation);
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
  const execution = {
    record,
    store: session.store,
    report,
    previews: publication?.previews,
    values: deliveries.valuesOf(Object.keys(targets)),
    laidOut,
    cause: evaluation.failure?.cause,
  };
  // Without a precedent the next run is slower, and just as right.
  if (publication && folder) await precedent?.set(execution, publication, folder).catch(() => {});
  return execution;
}
