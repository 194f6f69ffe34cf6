import type { SparkOptions } from "../executors/services.ts";
import { isSlurmOptions, type SlurmOptions } from "../executors/slurm/request.ts";
import { isRecord } from "../steps/all.ts";
import { DEFAULTS, SLURM_REQUEST, type StepSettings, withOptions } from "../steps/settings.ts";
import type { BackendFactory } from "../store/backend.ts";
import { kindOf, UserError } from "../text/errors.ts";
import { suggest } from "../text/suggest.ts";

/** The options of `run()` and `plan()`. */
export interface RunOptions {
  /** A path or a URL. Without it, `HEADRACE_STORE`, or else `.headrace/store` in the root. */
  readonly store?: string | undefined;
  /** Your own kinds of store, by the scheme of their URLs. */
  readonly backends?: Readonly<Record<string, BackendFactory>> | undefined;
  /** Where the paths of sources start from. The working directory by default. */
  readonly root?: string | undefined;
  /** A folder to lay the results out in. Without it they are only returned. */
  readonly out?: string | undefined;
  /** Values for params. Text is read as the type of the param's default. */
  readonly params?: Readonly<Record<string, unknown>> | undefined;
  /** How many CPUs the steps may take together. All of this machine's by default. On Slurm, how many jobs may be in flight. */
  readonly jobs?: number | undefined;
  /** Where commands and worker steps run. */
  readonly executor?: "local" | "slurm" | undefined;
  /** What every Slurm job asks for, and how steps share jobs. */
  readonly slurm?: SlurmOptions | undefined;
  /** By the name of a step, settings that take the place of its own. */
  readonly steps?: Readonly<Record<string, StepSettings>> | undefined;
  /** After a failure, go on with the steps that do not depend on it. */
  readonly keepGoing?: boolean | undefined;
  /** Steps to compute even if they are cached, each as `name` or `name[label]`. */
  readonly force?: readonly string[] | undefined;
  /** Run these steps and no others. It is an error if one of them lacks an upstream result. */
  readonly only?: readonly string[] | undefined;
  /** Runs tables on Spark, and not on DuckDB. Text is the same as `{ url }`. */
  readonly spark?: string | SparkOptions | undefined;
  /** Interrupts the run. */
  readonly signal?: AbortSignal | undefined;
  /** Gets each warning. By default they go to `process.emitWarning`. */
  readonly onWarning?: ((message: string) => void) | undefined;
}

const isText = (value: unknown): boolean => typeof value === "string" && value !== "";
const isNames = (value: unknown): boolean => Array.isArray(value) && value.every(isText);

function isStepSettings(value: unknown): boolean {
  const isSettable = (option: string): boolean => /^(cache|cpus|memory|timeout|retries|local|slurm)$/.test(option);
  const fits = ([name, options]: [string, unknown]): unknown =>
    isRecord(options) && Object.keys(options).every(isSettable) && withOptions(DEFAULTS, name, options, []);
  return isRecord(value) && Object.entries(value).every(fits);
}

const RULES: Readonly<Record<keyof RunOptions, readonly [expected: string, holds: (value: unknown) => boolean]>> = {
  store: ["a path or a URL", isText],
  backends: [
    "a record of functions",
    (value) => Object.values(Object(value)).every((open) => typeof open === "function"),
  ],
  root: ["a path", isText],
  out: ["a path", isText],
  params: ["a record", (value) => typeof value === "object" && value !== null],
  jobs: ["a whole number, 1 or more", (value) => Number.isInteger(value) && (value as number) >= 1],
  executor: ['"local" or "slurm"', (value) => value === "local" || value === "slurm"],
  slurm: [`${SLURM_REQUEST}. It may also have the durations share and wait`, isSlurmOptions],
  steps: ["a record of { cache, cpus, memory, timeout, retries, local, slurm }", isStepSettings],
  keepGoing: ["true or false", (value) => typeof value === "boolean"],
  force: ["a list of step names", isNames],
  only: ["a list of step names", isNames],
  spark: [
    "an address, or { url, conf }",
    (value) => isText(value) || (isRecord(value) && isText(value.url) && isRecord(value.conf ?? {})),
  ],
  signal: ["an AbortSignal", (value) => value instanceof AbortSignal],
  onWarning: ["a function", (value) => typeof value === "function"],
};

export function checkOptions(options: RunOptions): void {
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(RULES, name)) {
      throw new UserError(`there is no option "${name}"`, { hint: suggest(name, Object.keys(RULES)) });
    }
    const [expected, holds] = RULES[name as keyof RunOptions];
    if (value === undefined || holds(value)) continue;
    if (name === "slurm") throw new UserError(`slurm must be ${expected}`);
    throw new UserError(
      `${name} must be ${expected}, but is ${typeof value === "number" ? value : value === "" ? "empty" : kindOf(value)}`,
    );
  }
}
