import { join, resolve } from "node:path";
import { Brake } from "../engine/brake.ts";
import type { RunEvent } from "../engine/events.ts";
import type { Program } from "../languages/program.ts";
import { noteReads } from "../load/reads.ts";
import { execute } from "../run/execute.ts";
import type { Controls, Execution } from "../run/execution.ts";
import type { RunOptions } from "../run/options.ts";
import { gistOf, summarise } from "../run/summary.ts";
import { tuneForNode } from "../run/tuning.ts";
import {
  fileAndNames,
  filesToPack,
  openPipeline,
  storeAndTargets,
  targetsOf,
  unaliased,
  type WorkFlags,
} from "./arguments.ts";
import { describePlan, printClosing } from "./closing.ts";
import { Interrupts } from "./interrupts.ts";
import { answer, answerJson, EXIT, remark } from "./output.ts";
import { View } from "./view.ts";
import type { Errand } from "./watch/errand.ts";

export interface RunFlags extends WorkFlags {
  readonly out?: string;
  readonly keepGoing?: boolean;
  readonly force?: string[];
  readonly only?: string[];
  readonly dryRun?: boolean;
  readonly archive?: boolean;
  readonly watch?: boolean;
  readonly json?: boolean;
  readonly ui?: boolean;
  readonly open?: boolean;
}

/** `errand` is set when this process does one run for a watcher. */
export async function runVerb(args: readonly string[], flags: RunFlags, errand?: Errand): Promise<number> {
  const [file, names] = fileAndNames(args);
  if (flags.watch) return (await import("./watch/watch.ts")).watch(file, [file, ...names], flags);

  const view = new View();
  const endReads = flags.archive ? noteReads(false) : undefined;
  const { program, config, options: given } = await openPipeline(file, flags).finally(() => errand?.loaded(file));
  const read = endReads?.() ?? [];
  const [store = given.store, chosen] = storeAndTargets(file, names, program, flags);
  const [force, only] = [flags.force, flags.only ?? config.only].map((titles) =>
    titles?.map((title) => unaliased(title, program)),
  );
  const out = resolve(flags.out ?? config.out ?? join(given.root, "results"));
  const archive: Controls["archive"] = async (session, evaluation) => {
    const call = { targets: chosen, params: session.params, lists: flags.list ?? [], only, steps: session.steps };
    const packing = { file, ...filesToPack(config, read) };
    return (await import("../deploy/archive.ts")).archiveRun(packing, call, session, evaluation);
  };
  const controls = {
    requiredParams: Object.keys(flags.param ?? {}),
    dryRun: flags.dryRun ?? config.dryRun,
    archive: flags.archive ? archive : undefined,
    brake: errand?.brake,
    listener: errand?.hear.bind(errand),
    onCode: errand?.onCode,
    unrecorded: errand?.isScouting,
  };
  const options = { ...given, out, store, keepGoing: flags.keepGoing, force, only };
  return runShown({ file, program, chosen, options, controls }, view, flags);
}

/** A run to be made in this process. */
interface ShownRun {
  readonly file: string;
  readonly program: Program;
  readonly chosen: readonly string[];
  readonly options: RunOptions & { readonly out: string };
  readonly controls: Controls;
  /** Looks at the finished run. What it gives is added to the summary, and with `ok: false` fails the run. */
  readonly judge?: ((execution: Execution) => Promise<{ readonly ok: boolean }>) | undefined;
}

/** Runs a pipeline before the user's eyes, and gives the exit status. */
export async function runShown(
  { file, program, chosen, options, controls, judge }: ShownRun,
  view: View,
  flags: Pick<RunFlags, "json" | "ui" | "open">,
): Promise<number> {
  const targets = targetsOf(program, chosen, file);
  const { dryRun, brake = new Brake() } = controls;
  const interrupts = new Interrupts(brake, view, flags.json === true);
  const page = flags.ui || flags.open ? await (await import("./run-page.ts")).RunPage.start(flags, view) : undefined;
  const functions = new Set<number>();
  const listener = (event: RunEvent): void => {
    view.hear(event);
    controls.listener?.(event);
    page?.hear(event);
    if (event.type === "node") tuneForNode(event.node.id);
    if (event.type === "node" && event.node.kind === "function") functions.add(event.node.id);
    if (event.type === "started" && functions.has(event.id)) interrupts.guardAgainstBusyLoops();
  };

  if (!dryRun) await view.goLive();
  const { warnings, script, exported } = program;
  const all = {
    ...controls,
    file,
    exported: Object.keys(exported),
    warnings,
    script,
    listener,
    brake,
    onStart: page?.begin,
  };
  const execution = await execute(targets, options, all).finally(() => {
    interrupts.isFinished = true;
    view.close();
  });

  const { record } = execution;
  const { crash } = interrupts;
  const isInterrupted = record.interrupted && !crash;
  const verdict = record.interrupted ? undefined : await judge?.(execution);
  const summary = { ...gistOf(execution), ...verdict };
  if (flags.json) {
    const whole = { ...summarise(execution), ...verdict };
    answerJson(crash ? { ...whole, failures: [...whole.failures, crash] } : whole);
  } else if (dryRun) answer(describePlan(record));
  if (!dryRun) printClosing(execution, summary, options.out, isInterrupted);
  else if (summary.report) remark(`report: ${summary.report}`);
  await page?.finish(execution);
  if (isInterrupted) return EXIT.interrupted;
  return summary.ok ? EXIT.done : EXIT.failed;
}
