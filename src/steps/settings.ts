import { kindOf, UserError } from "../text/errors.ts";
import type { Site } from "../text/site.ts";
import { suggest } from "../text/suggest.ts";
import { parseDuration, parseSize } from "../text/units.ts";

/** The options that `step` and `command` share. */
export interface StepOptions {
  /**
   * - `"store"`, the default: computed once, and kept in the store.
   * - `"ephemeral"`: never stored, and computed only when a consumer has to run.
   * - `"refresh"`: runs every time. Consumers rerun only if the result changed.
   */
  readonly cache?: "store" | "ephemeral" | "refresh";
  /** Part of the key. Changing it reruns this step and every step after it. */
  readonly version?: string | number;
  /** `false` leaves the code out of the key, for a costly step that is managed by `version` alone. */
  readonly trackCode?: boolean;
  /** How long the value stays in memory. With `"auto"`, the default, until its last consumer is done. */
  readonly retain?: "auto" | "always" | "never";
  /** How many of the run's CPUs the step takes. 1 by default. */
  readonly cpus?: number;
  /** How much memory to set aside: `"8G"`, or a number of bytes. A list has one for each attempt, and its last repeats. */
  readonly memory?: string | number | readonly (string | number)[];
  /** How long one attempt may take, such as `"30m"`, or a number of milliseconds. */
  readonly timeout?: string | number;
  /** How many more attempts a failing step gets. */
  readonly retries?: number;
  /** Environment variables that the step may read and that stay out of its key: secrets. */
  readonly passEnv?: readonly string[];
  /** Shown in reports. */
  readonly description?: string;
  /** Run on this machine, even when the run's executor is Slurm. */
  readonly local?: boolean;
  /** What to ask of Slurm for this step, over what the run asks. */
  readonly slurm?: SlurmRequest;
}

/** What a Slurm job asks for, besides the step's `cpus`, `memory` and `timeout`. None of it is in a key. */
export interface SlurmRequest {
  readonly partition?: string | undefined;
  readonly account?: string | undefined;
  /** Further options of `sbatch`, in their long form: `["--qos=long", "--gres=gpu:1"]`. */
  readonly options?: readonly string[] | undefined;
}

/** What a run can set for the steps of one name, over their own options. None of it is in a key. */
export type StepSettings = Pick<StepOptions, "cache" | "cpus" | "memory" | "timeout" | "retries" | "local" | "slurm">;

/** {@link StepOptions}, checked and with defaults filled in. */
export interface Settings {
  readonly cache: NonNullable<StepOptions["cache"]>;
  readonly version: string | undefined;
  readonly trackCode: boolean;
  readonly retain: NonNullable<StepOptions["retain"]>;
  readonly cpus: number;
  /** In bytes, for each attempt. */
  readonly memory: readonly number[];
  /** In milliseconds. */
  readonly timeout: number | undefined;
  readonly retries: number;
  readonly passEnv: readonly string[];
  readonly description: string | undefined;
  readonly local: boolean;
  readonly slurm: SlurmRequest | undefined;
}

export const DEFAULTS: Settings = {
  cache: "store",
  version: undefined,
  trackCode: true,
  retain: "auto",
  cpus: 1,
  memory: [],
  timeout: undefined,
  retries: 0,
  passEnv: [],
  description: undefined,
  local: false,
  slurm: undefined,
};

/** What an option must be, and how to read it. `undefined` refuses the value. */
type Rule<T> = readonly [expected: string, read: (value: unknown) => T | undefined];

function oneOf<T extends string>(...words: T[]): Rule<T> {
  return [`one of ${words.map((word) => `"${word}"`).join(", ")}`, (value) => words.find((word) => word === value)];
}

function wholeFrom(least: number): Rule<number> {
  const read = (value: unknown): number | undefined =>
    typeof value === "number" && Number.isInteger(value) && value >= least ? value : undefined;
  return [`a whole number, ${least} or more`, read];
}

function amount(expected: string, parse: (text: string) => number | undefined): Rule<number> {
  return [
    expected,
    (value) => {
      const number = typeof value === "string" ? parse(value) : value;
      return typeof number === "number" && Number.isFinite(number) && number > 0 ? number : undefined;
    },
  ];
}

const FLAG: Rule<boolean> = ["true or false", (value) => (typeof value === "boolean" ? value : undefined)];
const SIZE = amount('a size such as "512M" or "8G", or a list of them', parseSize);

function readSizes(value: unknown): number[] | undefined {
  const sizes = [value].flat().map(SIZE[1]);
  return sizes.length > 0 && sizes.every((size) => size !== undefined) ? sizes : undefined;
}

/** Headrace sets these itself, or could not follow a job that had them. */
const RESERVED = /^--(array|wrap|wait|output|error|chdir|export(-file)?|clusters|requeue|test-only)(=|$)/;

export const SLURM_REQUEST =
  '{ partition, account, options }, with options such as "--qos=long", and without --array, --chdir, --clusters, --error, --export, --output, --requeue, --wait or --wrap';

export function isSlurmRequest(value: unknown): value is SlurmRequest {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return false;
  const { partition, account, options = [], ...others } = value as Record<string, unknown>;
  const isOption = (option: unknown): boolean =>
    typeof option === "string" && /^--[a-z][a-z-]*(=[^\0]*)?$/.test(option) && !RESERVED.test(option);
  return (
    Object.keys(others).length === 0 &&
    [partition, account].every((name) => name === undefined || (typeof name === "string" && /^[^\s\0]+$/.test(name))) &&
    Array.isArray(options) &&
    options.every(isOption)
  );
}

export function isVariableName(name: unknown): name is string {
  return typeof name === "string" && /^[A-Za-z_]\w*$/.test(name);
}

const RULES: { readonly [Name in keyof Settings]: Rule<Settings[Name]> } = {
  cache: oneOf("store", "ephemeral", "refresh"),
  version: ["a string or a number", (value) => (/^(string|number)$/.test(typeof value) ? String(value) : undefined)],
  trackCode: FLAG,
  retain: oneOf("auto", "always", "never"),
  cpus: wholeFrom(1),
  memory: [SIZE[0], readSizes],
  timeout: amount('a duration such as "90s", "30m" or "2h"', parseDuration),
  retries: wholeFrom(0),
  passEnv: [
    "a list of variable names",
    (value) => (Array.isArray(value) && value.every(isVariableName) ? [...value] : undefined),
  ],
  description: ["a string", (value) => (typeof value === "string" ? value : undefined)],
  local: FLAG,
  slurm: [SLURM_REQUEST, (value) => (isSlurmRequest(value) ? structuredClone(value) : undefined)],
};

/**
 * Checks a step's name and options. Pipelines are run without being type-checked, so this is where a misspelt
 * option is caught. `own` names the options that the caller reads itself.
 */
export function readSettings(name: unknown, options: unknown, own: readonly string[], site: Site): Settings {
  if (typeof name !== "string" || name.trim() === "" || /\p{Cc}/u.test(name)) {
    throw new UserError("a step's name must be one line of text", {
      place: site.place,
      hint: 'Write it first, as in step("count", { run }).',
    });
  }
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new UserError(`${name} was given ${kindOf(options)} for its options`, {
      place: site.place,
      hint: `Write them as an object: ("${name}", { run: … }).`,
    });
  }
  return withOptions(DEFAULTS, name, options, own, site);
}

/** Some settings, with the options that are given in the place of theirs. */
export function withOptions(
  before: Settings,
  name: string,
  options: object,
  own: readonly string[],
  site?: Site,
): Settings {
  let settings = before;
  for (const [option, value] of Object.entries(options)) {
    if (own.includes(option) || value === undefined) continue;
    if (!Object.hasOwn(RULES, option)) {
      const hint = suggest(option, [...own, ...Object.keys(RULES)]);
      throw new UserError(`${name} has an unknown option "${option}"`, { place: site?.place, hint });
    }
    const [expected, read] = RULES[option as keyof Settings];
    const setting = read(value);
    if (setting === undefined) throw new UserError(`${option} of ${name} must be ${expected}`, { place: site?.place });
    settings = { ...settings, [option]: setting };
  }
  return settings;
}
