import {
  type Failure,
  isStep,
  type RunNode,
  reproducerOf,
  type Status,
  stepsOf,
  titleOfNode,
} from "../store/run-record.ts";
import type { Execution } from "./execution.ts";

/** What became of one function or command step. */
interface StepSummary {
  readonly name: string;
  /** Set for a step that was built for an item of an `each`. */
  readonly label: string | null;
  readonly status: Status;
  /** `null` if an input has no result, so that the key is not known. */
  readonly key: string | null;
  readonly reason: string;
  /** The URLs of its result in the store. */
  readonly outputs: readonly string[];
}

export interface FailureSummary extends Failure {
  /** What failed: a step such as `align[a.fq]`, or a source or callback such as `file("a.txt")`. */
  readonly step: string;
}

export type StepCounts = Readonly<Record<"ran" | "cached" | "failed" | "skipped", number>>;

/** What a run did, or what it would do. `headrace run --json` prints this. */
export interface Summary {
  readonly ok: boolean;
  /** The run's id. Its record is `runs/<id>.json` in the store. */
  readonly run: string;
  /** The URL of the run's HTML page. It is `null` only if the page could not be written. */
  readonly report: string | null;
  /** For a PipeScript, the URL of the script that repeats this run anywhere. */
  readonly portable?: string;
  /** For an archived run, the command that repeats it anywhere. */
  readonly reproduce?: string | undefined;
  readonly counts: StepCounts;
  readonly steps: readonly StepSummary[];
  readonly failures: readonly FailureSummary[];
  readonly warnings: readonly string[];
}

type Ended = Pick<Execution, "record" | "store" | "report" | "counts">;

export function stepCountsOf(nodes: readonly RunNode[]): StepCounts {
  const counts = { ran: 0, cached: 0, failed: 0, skipped: 0 };
  for (const { status = "skipped" } of stepsOf({ nodes }))
    if (status !== "will-run" && status !== "may-run") counts[status]++;
  return counts;
}

/** The part of a summary that does not grow with the pipeline. */
export function gistOf({
  record: run,
  store,
  report,
  counts,
}: Ended): Omit<Summary, "steps" | "failures" | "warnings"> {
  return {
    ok: run.ok,
    run: run.id,
    report: report ?? null,
    ...(run.scripts?.portable !== undefined && { portable: store.urlOf(run.scripts.portable) }),
    ...(run.archive !== undefined && { reproduce: reproducerOf(run) }),
    counts: counts ?? stepCountsOf(run.nodes),
  };
}

export function summarise(ended: Ended): Summary {
  const { record: run, store } = ended;
  const steps = stepsOf(run).map(
    ({ name = "", label = null, status = "skipped", key = null, reason = "", outputs = [] }): StepSummary => {
      return { name, label, status, key, reason, outputs: outputs.map(({ path }) => store.urlOf(path)) };
    },
  );
  const failures = new Map<string, FailureSummary>();
  for (const node of run.nodes) {
    // One missing file may be named by any number of `file()` calls.
    const failure = node.failure && { step: titleOfNode(node), ...node.failure };
    if (failure) failures.set(isStep(node) ? `${node.id}` : failure.message, failure);
  }
  return {
    ...gistOf(ended),
    steps,
    failures: [...failures.values()],
    warnings: run.warnings,
  };
}

/** A failure as a few lines of text: what, where, why, and what to look at. */
export function describeFailure({ step, message, place, command, log, scratch }: FailureSummary): string {
  const [problem, ...advice] = message.split("\n");
  const block = (heading: string, text: string | undefined): string[] =>
    text === undefined ? [] : [`  ${heading}:`, ...text.split("\n").map((line) => `    ${line}`)];
  return [
    `${place ? `${place}: ` : ""}${step} failed: ${problem}`,
    ...advice.map((line) => `  ${line}`),
    ...block("command", command),
    ...block(command === undefined ? "end of its log" : "end of its output", log),
    ...(scratch === undefined ? [] : [`  scratch folder kept at ${scratch}`]),
  ].join("\n");
}
