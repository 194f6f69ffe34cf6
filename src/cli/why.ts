import { unknownStep } from "../run/names.ts";
import { summarise } from "../run/summary.ts";
import type { StepRecord } from "../store/record.ts";
import { isUnbuilt, type RunNode, type RunRecord, stepsOf, titleOfNode, upstreamOf } from "../store/run-record.ts";
import { UserError } from "../text/errors.ts";
import { formatDuration, formatTime } from "../text/units.ts";
import { fileAndNames, type PipelineFlags, unaliased } from "./arguments.ts";
import { answer, answerJson, EXIT } from "./output.ts";
import { rehearse } from "./rehearse.ts";

export interface WhyFlags extends PipelineFlags {
  readonly json?: boolean;
}

/** How many steps upstream of the one asked about are shown. */
const MOST_CAUSES = 10;

export async function whyVerb(args: readonly string[], flags: WhyFlags): Promise<number> {
  const [file, [name, ...extra]] = fileAndNames(args);
  if (name === undefined || extra.length > 0)
    throw new UserError("why needs one step", { hint: "Write: headrace why [FILE] STEP" });
  const execution = await rehearse(file, [], flags);
  const { record, store, program } = execution;

  const steps = stepsNamed(record, unaliased(name, program));
  const status = record.ok ? EXIT.done : EXIT.failed;
  if (flags.json) {
    const chosen = new Set(steps.map(titleOfNode));
    const all = stepsOf(record).map(titleOfNode);
    answerJson({ ok: record.ok, steps: summarise(execution).steps.filter((_, i) => chosen.has(all[i] ?? "")) });
    return status;
  }
  if (steps.length === 0) answer(`${name} comes from sources and params alone, so no step runs for it`);
  for (const step of steps) {
    const made = step.status === "cached" && step.key ? (await store.records.latest(step.key)).record : undefined;
    answer([headline(step), ...(made ? provenance(made) : causesOf(step, record))].join("\n  "));
  }
  return status;
}

function stepsNamed(record: RunRecord, name: string): RunNode[] {
  const steps = stepsOf(record);
  const named = steps.filter((step) => step.name === name || titleOfNode(step) === name);
  if (named.length > 0) return named;
  const target = Object.hasOwn(record.targets, name) ? record.nodes[record.targets[name] ?? -1] : undefined;
  if (target)
    return steps.includes(target) ? [target] : upstreamOf(target, record.nodes, (node) => steps.includes(node));

  const unbuilt = record.nodes.find(isUnbuilt);
  const [cause] = unbuilt ? upstreamOf(unbuilt, record.nodes, ({ status }) => status === "will-run") : [];
  const error = unknownStep(name, steps.map(titleOfNode));
  if (!cause) throw error;
  throw new UserError(
    `${error.message}\nA callback may yet build it, once ${titleOfNode(cause)} has run (${cause.reason}).`,
  );
}

function headline(step: RunNode): string {
  const title = titleOfNode(step);
  if (step.status === "cached")
    return step.record === undefined ? `${title} will not run: ${step.reason}` : `${title} is up to date`;
  return `${title} ${step.status === "will-run" ? "will run" : step.status === "may-run" ? "may run" : "cannot run"}: ${step.reason}`;
}

function provenance({ user, host, started, duration, reason }: StepRecord): string[] {
  return [
    `computed by ${user} on ${host} at ${formatTime(started)}, in ${formatDuration(duration)}`,
    `it ran then because: ${reason}`,
  ];
}

function causesOf(step: RunNode, record: RunRecord): string[] {
  const causes = step.status === "may-run" ? upstreamOf(step, record.nodes, ({ status }) => status === "will-run") : [];
  const more = causes.length > MOST_CAUSES ? [`and ${causes.length - MOST_CAUSES} more`] : [];
  return [...causes.slice(0, MOST_CAUSES).map(headline), ...more];
}
