import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { isSlurmRequest, type SlurmRequest } from "../../steps/settings.ts";
import { UserError } from "../../text/errors.ts";
import { parseDuration } from "../../text/units.ts";
import type { Terms } from "../executor.ts";

const MINUTE = 60_000;
/** `sbatch` refuses two kinds of these together. */
const MEMORY = /^--mem(-per-[cg]pu)?=/;

/** How a run uses Slurm. A duration is text such as `"30s"`, or a number of milliseconds. */
export interface SlurmOptions extends SlurmRequest {
  /** For how long after its start a job takes on further steps. With `0`, each step has a job of its own. */
  readonly share?: string | number | undefined;
  /** How long a finished step's files may take to show up on this machine. A minute by default. */
  readonly wait?: string | number | undefined;
}

export type Asking = Pick<Terms, "cpus" | "memory" | "settings">;

/** What the jobs of one kind ask for. */
export interface Request {
  /** For `sbatch`. */
  readonly options: readonly string[];
  /** In milliseconds. */
  readonly share: number;
}

function millisecondsOf(duration: unknown): number | undefined {
  const value = typeof duration === "string" ? parseDuration(duration) : duration;
  return typeof value === "number" && value >= 0 ? value : undefined;
}

export function isSlurmOptions(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  const { share = 0, wait = 0, ...request } = value as SlurmOptions;
  return isSlurmRequest(request) && [share, wait].every((duration) => millisecondsOf(duration) !== undefined);
}

export function latencyOf({ wait }: SlurmOptions): number {
  return millisecondsOf(wait) ?? MINUTE;
}

/** Of two options for the same thing `sbatch` takes the later, so the step's come last. */
export function requestOf(
  { cpus, memory, settings: { timeout, slurm: own = {} } }: Asking,
  run: SlurmOptions,
): Request {
  const share = millisecondsOf(run.share);
  const minutes = timeout && Math.ceil((timeout + (share ?? 0)) / MINUTE);
  const named = ({ partition, account }: SlurmRequest): (string | undefined)[] => [
    partition && `--partition=${partition}`,
    account && `--account=${account}`,
  ];
  const options = [
    "--nodes=1",
    "--ntasks=1",
    ...named(run),
    ...(run.options ?? []),
    `--cpus-per-task=${cpus}`,
    memory > 0 && `--mem=${Math.ceil(memory / 2 ** 20)}M`,
    minutes && `--time=${minutes}`,
    ...named(own),
    ...(own.options ?? []),
  ].filter((option) => typeof option === "string");
  const lastMemory = options.findLastIndex((option) => MEMORY.test(option));
  // A job takes on no step that might not fit into the time that it has left.
  const slack = minutes ? minutes * MINUTE - (timeout ?? 0) : MINUTE;
  return { options: options.filter((option, i) => i === lastMemory || !MEMORY.test(option)), share: share ?? slack };
}

export function assertSlurmIsHere(): void {
  const folders = process.env.PATH?.split(delimiter) ?? [];
  const missing = ["sbatch", "squeue", "scancel"].find(
    (name) => !folders.some((folder) => existsSync(join(folder, name))),
  );
  if (missing === undefined) return;
  throw new UserError(`the executor is slurm, but there is no ${missing} on PATH`, {
    hint: "Run on a login node of the cluster, or with --executor local.",
  });
}
