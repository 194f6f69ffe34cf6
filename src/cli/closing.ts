import { join } from "node:path";
import type { Execution } from "../run/execution.ts";
import type { gistOf } from "../run/summary.ts";
import { isUnbuilt, type RunRecord, stepsOf, titleOfNode } from "../store/run-record.ts";
import { shortPath } from "../text/site.ts";
import { listed } from "../text/suggest.ts";
import { counted, formatDuration } from "../text/units.ts";
import { paint, printable, remark } from "./output.ts";

/** What a dry run ends with. */
export function describePlan(record: RunRecord): string {
  const steps = stepsOf(record);
  const [will, may, cached] = ["will-run", "may-run", "cached"].map((status) =>
    steps.filter((step) => step.status === status),
  );
  const unbuilt = record.nodes.filter(isUnbuilt);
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

/** What any other run ends with. */
export function printClosing(
  { record, laidOut }: Execution,
  { ok, counts, portable, reproduce, report }: ReturnType<typeof gistOf>,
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
  if (reproduce) remark(`to repeat it: ${reproduce}`);
  if (report) remark(`report: ${report}`);
  const numbers = Object.entries(counts).filter(([name, count]) => count > 0 || name === "ran" || name === "cached");
  const verdict = isInterrupted ? paint.yellow("interrupted") : ok ? paint.green("ok") : paint.red("failed");
  remark(
    `${verdict}: ${numbers.map(([name, count]) => `${count} ${name}`).join(", ")} (${formatDuration(record.duration)})`,
  );
}
