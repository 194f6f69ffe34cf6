import { findPipeline, isPipelineFile } from "../load/pipeline.ts";
import { LivePage } from "../report/live.ts";
import { pipelineAt, userName } from "../run/pipeline-id.ts";
import { isInResults } from "../run/results-folder.ts";
import { describeFailure, summarise } from "../run/summary.ts";
import { statOrNothing } from "../store/local-files.ts";
import { mapFinding } from "../store/objects.ts";
import type { RunRecord } from "../store/run-record.ts";
import { pagePath, type RunEntry } from "../store/runs.ts";
import type { Store } from "../store/store.ts";
import { UserError } from "../text/errors.ts";
import { formatDuration, formatTime } from "../text/units.ts";
import { answer, answerJson, remark, warningText } from "./output.ts";
import { readRun, runsNamed } from "./run-names.ts";
import { openInBrowser, serveUntilInterrupted } from "./show-page.ts";
import { withStore } from "./store-access.ts";
import { trace } from "./trace.ts";

export interface LogFlags {
  readonly store?: string;
  readonly limit: number;
  readonly open?: boolean;
  readonly json?: boolean;
}

/** The runs of FILE, or without it all in the store, newest first. */
export function runsOf(file: string | undefined, store: Store): Promise<RunEntry[]> {
  return store.runs.list(file === undefined ? undefined : pipelineAt(findPipeline(file), userName()).id);
}

export async function logVerb(args: readonly string[], flags: LogFlags): Promise<void> {
  const [first = ""] = args;
  const file = args.length > 1 || (isPipelineFile(first) && !isInResults(first)) ? first : undefined;
  const [subject = flags.open ? "last" : undefined, ...extra] = args.slice(file === undefined ? 0 : 1);
  if (extra.length > 0)
    throw new UserError("log takes one run or one result", { hint: "Write: headrace log [FILE] [RUN | RESULT]" });
  await withStore(file, flags.store, async (store) => {
    const runs = await runsOf(file, store);
    if (subject === undefined) return listRuns(runs, store, flags);
    const isRun = runsNamed(subject, runs).length > 0 && (subject.includes("runs/") || !statOrNothing(subject));
    if (isRun || (/^last~?\d*$|^[\dA-Fa-fT-]+$/.test(subject) && !statOrNothing(subject)))
      return showRun(await readRun(subject, runs, store), store, flags);
    return trace(subject, store, flags);
  });
}

function summaryOf(record: RunRecord, store: Store): ReturnType<typeof summarise> {
  return summarise({ record, store, report: store.urlOf(pagePath(record.id)) });
}

function verdictOf({ interrupted, dryRun, ok }: RunRecord): string {
  if (interrupted) return "interrupted";
  if (dryRun) return ok ? "dry run" : "dry run, failed";
  return ok ? "ok" : "failed";
}

function cellsOf(run: RunRecord, store: Store): string[] {
  const counts = Object.entries(summaryOf(run, store).counts).flatMap(([status, count]) =>
    count > 0 ? [`${count} ${status}`] : [],
  );
  return [
    run.id,
    formatTime(run.started),
    run.user,
    run.pipeline.name,
    verdictOf(run),
    formatDuration(run.duration),
    counts.join(", "),
  ];
}

async function listRuns(entries: readonly RunEntry[], store: Store, { limit, json }: LogFlags): Promise<void> {
  // A record may be large, so each is boiled down as it is read.
  const read = await mapFinding(
    entries.slice(0, limit),
    async ({ id }) => {
      const run = await store.runs.read(id);
      if (!run) {
        remark(warningText(`runs/${id}.json is damaged`));
        return [];
      }
      const { pipeline, user, host, started, duration, dryRun, interrupted } = run;
      const { ok, report, counts } = summaryOf(run, store);
      return [
        {
          cells: cellsOf(run, store),
          facts: {
            run: id,
            pipeline: pipeline.name,
            ok,
            dryRun,
            interrupted,
            user,
            host,
            started,
            duration,
            counts,
            report,
          },
        },
      ];
    },
    4,
  );
  const runs = read.flat();
  if (json) return answerJson({ ok: true, runs: runs.map(({ facts }) => facts) });
  const widthOf = (column: number): number => Math.max(...runs.map(({ cells }) => cells[column]?.length ?? 0));
  for (const { cells } of runs)
    answer(
      cells
        .map((cell, i) => cell.replace(/\s/g, " ").padEnd(widthOf(i)))
        .join("  ")
        .trimEnd(),
    );
  if (entries.length === 0) remark("There are no runs yet.");
  if (entries.length > limit) remark(`There are ${entries.length - limit} more. To see them, raise --limit.`);
}

async function showRun(run: RunRecord, store: Store, { json, open }: LogFlags): Promise<void> {
  const summary = summaryOf(run, store);
  const report = summary.report ?? "";
  const ran = summary.steps.filter(({ status }) => status === "ran" || status === "will-run");
  if (json) answerJson(summary);
  else {
    const lines = ran.map(
      ({ name, label, status, reason }) =>
        `${status === "ran" ? "ran" : "would run"}  ${name}${label === null ? "" : `[${label}]`} (${reason})`,
    );
    answer(
      [cellsOf(run, store).join("  "), ...lines, ...summary.failures.map(describeFailure), `report: ${report}`].join(
        "\n",
      ),
    );
  }
  if (!open) return;
  if (report.startsWith("file:")) return openInBrowser(report);
  const page = new LivePage();
  await page.listen();
  const url = page.begin(run, store);
  page.view?.finish({ run, previews: {} });
  await openInBrowser(url);
  await serveUntilInterrupted(page, url);
}
