import { join, resolve } from "node:path";
import { Brake } from "../engine/brake.ts";
import type { RunEvent } from "../engine/events.ts";
import { type Execution, execute } from "../run/execute.ts";
import { type Summary, summarise } from "../run/summary.ts";
import { type RunRecord, stepsOf, titleOfNode } from "../store/run-record.ts";
import { shortPath } from "../text/site.ts";
import { listed } from "../text/suggest.ts";
import { counted, formatDuration } from "../text/units.ts";
import {
  fileAndNames,
  optionsOf,
  programOf,
  rootOf,
  storeAndTargets,
  targetsOf,
  unaliased,
  type WorkFlags,
} from "./arguments.ts";
import { Interrupts } from "./interrupts.ts";
import { answer, answerJson, EXIT, paint, printable, remark } from "./output.ts";
import { View } from "./view.ts";
import type { Errand } from "./watch/errand.ts";

export interface RunFlags extends WorkFlags {
  readonly out?: string;
  readonly keepGoing?: boolean;
  readonly force?: string[];
  readonly only?: string[];
  readonly dryRun?: boolean;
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
  const program = await programOf(file, flags).finally(() => errand?.loaded(file));
  const [store, chosen] = storeAndTargets(file, names, program, flags);
  const targets = targetsOf(program, chosen, file);
  const { keepGoing, dryRun } = flags;
  const [force, only] = [flags.force, flags.only].map((titles) => titles?.map((title) => unaliased(title, program)));
  const root = rootOf(file);
  const out = resolve(flags.out ?? join(root, "results"));
  const brake = errand?.brake ?? new Brake();
  const interrupts = new Interrupts(brake, view, flags.json === true);
  const page = flags.ui || flags.open ? await (await import("./run-page.ts")).RunPage.start(flags, view) : undefined;
  const functions = new Set<number>();
  const listener = (event: RunEvent): void => {
    view.hear(event);
    errand?.hear(event);
    page?.hear(event);
    if (event.type === "node" && event.node.kind === "function") functions.add(event.node.id);
    if (event.type === "started" && functions.has(event.id)) interrupts.guardAgainstBusyLoops();
  };

  if (!dryRun) await view.goLive();
  const options = { ...optionsOf(file, flags), out, store, keepGoing, force, only };
  const controls = {
    file,
    exported: Object.keys(program.exported),
    warnings: program.warnings,
    script: program.script,
    dryRun,
    listener,
    brake,
    onStart: page?.begin,
    onCode: errand?.onCode,
    unrecorded: errand?.isScouting,
  };
  const execution = await execute(targets, options, controls).finally(() => {
    interrupts.isFinished = true;
    view.close();
  });

  const { record } = execution;
  const summary = summarise(execution);
  const { crash } = interrupts;
  const isInterrupted = record.interrupted && !crash;
  if (flags.json) answerJson(crash ? { ...summary, failures: [...summary.failures, crash] } : summary);
  else if (dryRun) answer(describePlan(record));
  if (!dryRun) printClosing(execution, summary, out, isInterrupted);
  else if (summary.report) remark(`report: ${summary.report}`);
  await page?.finish(execution);
  if (isInterrupted) return EXIT.interrupted;
  return record.ok ? EXIT.done : EXIT.failed;
}

function describePlan(record: RunRecord): string {
  const steps = stepsOf(record);
  const [will, may, cached] = ["will-run", "may-run", "cached"].map((status) =>
    steps.filter((step) => step.status === status),
  );
  const unbuilt = record.nodes.filter(({ kind, built }) => (kind === "each" || kind === "flatMap") && !built);
  return [
    ...steps
      .filter(({ status }) => status === "will-run" || status === "may-run")
      .map((step) => `${step.status === "will-run" ? "will run" : "may run "}  ${titleOfNode(step)} (${step.reason})`),
    `${will?.length} will run, ${may?.length} may run, ${cached?.length} cached`,
    ...(unbuilt.length > 0
      ? [`There will be more steps: ${counted(unbuilt.length, "callback")} cannot be called yet.`]
      : []),
  ].join("\n");
}

function printClosing(
  { record, laidOut }: Execution,
  { counts, portable, report }: Summary,
  out: string,
  isInterrupted: boolean,
): void {
  const tops = [...laidOut.values()].flatMap((paths) => [...new Set(paths.map((path) => path.replace(/\/.*/s, "/")))]);
  if (tops.length > 0)
    remark(
      `results: ${printable(
        listed(
          tops.sort().map((top) => join(shortPath(out), top)),
          6,
        ),
      )}`,
    );
  if (portable) remark(`portable script: ${portable}`);
  if (report) remark(`report: ${report}`);
  const numbers = Object.entries(counts).filter(([name, count]) => count > 0 || name === "ran" || name === "cached");
  const verdict = isInterrupted ? paint.yellow("interrupted") : record.ok ? paint.green("ok") : paint.red("failed");
  remark(
    `${verdict}: ${numbers.map(([name, count]) => `${count} ${name}`).join(", ")} (${formatDuration(record.duration)})`,
  );
}
