import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { UserError } from "../../text/errors.ts";
import { MARK } from "../process-tree.ts";

/** Slurm's own, where `scontrol` does not say. */
const DEFAULT_ARRAY_SIZE = 1001;

const PASSING =
  /Unable to contact|timed out|temporarily un|Connection (refused|reset)|Communication connection|Zero Bytes|Transport endpoint|standby mode|Unexpected (message|missing socket)|in shutdown/i;
const FULL = /(Max|Grp)Submit|unable to accept job|Resource temporarily unavailable/i;
const ENDED =
  /^(COMPLETED|FAILED|CANCELLED|TIMEOUT|OUT_OF_MEMORY|NODE_FAIL|PREEMPTED|BOOT_FAIL|DEADLINE|SPECIAL_EXIT|REVOKED)$/;

/** These would filter what `squeue` and `scancel` see, or describe a job that this process itself runs in. */
const MISLEADING = /^(SQUEUE_|SCANCEL_|SBATCH_(ARRAY_INX|WAIT|CLUSTERS)$|SLURM_(?!CONF|JWT))/;

export class SlurmError extends UserError {
  /** The controller did not answer. What it was asked may have been done all the same. */
  readonly isPassing: boolean;
  /** The user may have no more jobs for now. */
  readonly isFull: boolean;

  constructor(program: string, said: string) {
    const lines = said.replaceAll(`${program}: error: `, "").trim().split("\n");
    super(`${program} failed: ${lines.join("; ")}`, {
      hint: PASSING.test(said)
        ? "Check the controller with scontrol ping."
        : "Check the step's cpus, memory, timeout and Slurm options against the cluster's limits.",
    });
    this.isFull = FULL.test(said);
    this.isPassing = PASSING.test(said);
  }
}

export interface Job {
  /** `12`, or for a task of an array `12_3`. */
  readonly id: string;
  readonly state: string;
  /** Why it waits. */
  readonly reason: string;
  readonly script: string;
}

export function hasEnded({ state }: Pick<Job, "state">): boolean {
  return ENDED.test(state);
}

async function call(program: string, args: readonly string[]): Promise<string> {
  // With the mark, a job on this machine would be ended along with the run. A Ctrl-C must not cut a submission short.
  const env = Object.entries(process.env).filter(([name]) => name !== MARK && !MISLEADING.test(name));
  const child = spawn(program, args, {
    env: Object.fromEntries(env),
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
  });
  const [[code], stdout, stderr] = await Promise.all([once(child, "close"), text(child.stdout), text(child.stderr)]);
  if (code !== 0) throw new SlurmError(program, stderr || `it exited with status ${code}`);
  return stdout;
}

/** How many tasks one array may have. */
export async function largestArray(): Promise<number> {
  const config = await call("scontrol", ["show", "config"]).catch((error: unknown) => {
    if (error instanceof SlurmError && error.isPassing) throw error;
    return "";
  });
  const limits = Array.from(config.matchAll(/(?:^MaxArraySize\s*|max_array_tasks)=\s*(\d+)/gm), ([, limit]) =>
    Number(limit),
  );
  return Math.max(1, limits.length > 0 ? Math.min(...limits) : DEFAULT_ARRAY_SIZE);
}

/** Gives the ids of the new jobs. Each writes `<id>.log` in `logs`. */
export async function submit(
  script: string,
  options: readonly string[],
  count: number,
  logs: string,
): Promise<string[]> {
  const output = `--output=${logs.replaceAll("%", "%%")}/${count > 1 ? "%A_%a" : "%j"}.log`;
  const array = count > 1 ? [`--array=0-${count - 1}`] : [];
  // Without requeueing, a lost node or a preemption ends the job, and the step's own retries decide.
  const said = await call("sbatch", [
    ...options,
    "--parsable",
    "--export=ALL",
    "--no-requeue",
    output,
    ...array,
    script,
  ]);
  const id = /^\d+(?=;|$)/m.exec(said)?.[0];
  if (id === undefined) throw new SlurmError("sbatch", `it gave no job id, but said: ${said}`);
  return count > 1 ? Array.from({ length: count }, (_, i) => `${id}_${i}`) : [id];
}

/** `12_[3-5,9]`, as tasks that were cancelled before they began are listed, stands for four. */
function expand(id: string): string[] {
  const [, array, ranges] = /^(\d+)_\[([\d,-]+)/.exec(id) ?? [];
  if (ranges === undefined) return [id];
  return ranges.split(",").flatMap((range) => {
    const [first = 0, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, i) => `${array}_${first + i}`);
  });
}

/** All of this user's jobs. The controller remembers one for `MinJobAge` after its end, five minutes by default. */
export async function listJobs(): Promise<Job[]> {
  const args = [
    "--noheader",
    "--all",
    "--array",
    "--states=all",
    `--user=${process.getuid?.()}`,
    "--format=%i|%T|%r|%o",
  ];
  return (await call("squeue", args)).split("\n").flatMap((line) => {
    const [ids = "", state = "", reason = "", ...script] = line.trim().split("|");
    return expand(ids).map((id) => ({ id, state, reason, script: script.join("|") }));
  });
}

/** Runs of tasks are named as ranges, since each name is a request to the controller. */
function compress(ids: readonly string[]): string[] {
  const runs: [job: number, first: number | undefined, last: number | undefined][] = [];
  const pairs = ids.map((id) => id.split("_").map(Number)).sort(([a = 0, i = 0], [b = 0, j = 0]) => a - b || i - j);
  for (const [job = 0, task] of pairs) {
    const run = runs.at(-1);
    if (run?.[0] === job && task !== undefined && run[2] === task - 1) run[2] = task;
    else runs.push([job, task, task]);
  }
  return runs.map(([job, first, last]) => (first === undefined ? `${job}` : `${job}_[${first}-${last}]`));
}

export async function cancel(ids: readonly string[]): Promise<void> {
  await call("scancel", compress(ids)).catch((error: unknown) => {
    // Any other complaint is of a job that has ended by itself.
    if (!(error instanceof SlurmError) || error.isPassing) throw error;
  });
}
