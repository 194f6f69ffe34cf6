import { existsSync } from "node:fs";
import { UserError } from "../../text/errors.ts";
import { endOf, readLog } from "../attempt.ts";

const AGAIN = "Run again, or give the step retries.";

/** How Slurm ends a job: its state, what it writes to the job's log, and what that means to the user. */
const FATES: readonly (readonly [state: RegExp, logged: RegExp, problem: string, hint: string])[] = [
  [
    /OUT_OF_MEMORY/,
    /oom[-_ ]kill|exceeded (job |step )?memory limit/i,
    "ran out of memory",
    'Raise its memory. With retries, a list such as ["8G", "32G"] asks for more each time.',
  ],
  [
    /TIMEOUT|DEADLINE/,
    /DUE TO TIME LIMIT/,
    "reached its time limit",
    "Give the step a longer timeout, or another partition.",
  ],
  [/NODE_FAIL|BOOT_FAIL/, /DUE TO NODE FAILURE/, "was lost with its node", AGAIN],
  [/PREEMPTED/, /DUE TO PREEMPTION/, "was preempted", AGAIN],
  [/CANCELLED/, /CANCELLED AT/, "was cancelled from outside the run", AGAIN],
];

function logAt(path: string): string {
  return (existsSync(path) && endOf(readLog(path))) || "";
}

/** Why Slurm ended a job, if it did. The log tells where the controller has forgotten the job, or names no cause. */
export function fateOf(job: string, state: string, logPath: string): UserError | undefined {
  const log = logAt(logPath).replace(/^running .*$/gm, "");
  const [, , problem, hint] = FATES.find(([named, logged]) => named.test(state) || logged.test(log)) ?? [];
  return problem === undefined ? undefined : new UserError(`its Slurm job ${job} ${problem}`, { hint });
}

/** For a job that ended before its step did. */
export function lossOf(job: string, state: string, logPath: string): UserError {
  const advice = `The nodes must see this project's folder, Headrace and ${process.execPath} at the same paths.`;
  return (
    fateOf(job, state, logPath) ??
    new UserError(`its Slurm job ${job} ended as ${state} with no result`, {
      hint: `${logAt(logPath)}\n${advice}`.trim(),
    })
  );
}
