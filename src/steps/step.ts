import { kindOf, UserError } from "../text/errors.ts";
import { callerOf, loadingModule, type Site } from "../text/site.ts";
import type { File } from "./handles.ts";
import { refuseConversion } from "./no-text.ts";
import type { ExpandSpec, MapSpec, Spec } from "./spec.ts";

declare const valueType: unique symbol;

/** The value that a step gives. Anything else stands for itself. */
export type ValueOf<S> = S extends Step<infer T> ? T : S;

export interface EachOptions<Item> {
  /** Names an item in messages and in the results folder. It is not part of any key. */
  readonly label?: (item: Item, index: number) => string | number;
}

let made = 0;
let witness: ((spec: Spec) => void) | undefined;

/** What a step says. */
export let specOf: (step: Step<unknown>) => Spec;
/** Counts up as steps are made, which is how the engine tells the steps that a callback built from older ones. */
export let serialOf: (step: Step<unknown>) => number;

export function nextSerial(): number {
  return made;
}

/** Gives what `make` gives, and what every step says that it made, whether or not anything leads to that step. */
export async function witnessing<T>(make: () => T): Promise<[Awaited<T>, Spec[]]> {
  const specs: Spec[] = [];
  witness = (spec) => specs.push(spec);
  try {
    return [await make(), specs];
  } finally {
    witness = undefined;
  }
}

/** An immutable description of how to get a `T`. Building one does no work. */
export class Step<out T> {
  declare readonly [valueType]: T;
  #spec: Spec | (() => Spec);
  readonly #serial: number;

  static {
    specOf = (step) => {
      if (typeof step.#spec === "function") step.#spec = step.#spec();
      return step.#spec;
    };
    serialOf = (step) => step.#serial;
  }

  /** A function puts the spec off until it is asked for, which for most tables is never. A copy has its `original`'s serial. */
  constructor(spec: Spec | (() => Spec), original?: Step<unknown>) {
    this.#serial = original ? original.#serial : made++;
    this.#spec = spec;
    if (typeof spec !== "function") witness?.(spec);
  }

  /**
   * A cheap derived value. It is never stored, and is computed only when something needs it.
   *
   * @example
   * const count = glob("*.txt").map((files) => files.length);
   */
  map<U>(fn: (value: T) => U): Step<Awaited<U>> {
    const site = callerOf(Step.prototype.map);
    return new Step({ kind: "map", inputs: [this], site, fn: checked(fn, "map", site) as MapSpec["fn"] });
  }

  /**
   * Builds further steps from this step's value.
   *
   * @example
   * const model = rowCount.flatMap((rows) => (rows > 1e6 ? sampledFit : fullFit));
   */
  flatMap<U>(fn: (value: T) => Step<U> | Promise<Step<U>>): Step<U> {
    const site = callerOf(Step.prototype.flatMap);
    const build = checked(fn, "flatMap", site) as ExpandSpec["fn"];
    return new Step({ kind: "flatMap", inputs: [this], site, fn: build, label: undefined, module: loadingModule() });
  }

  /**
   * Builds steps for each item of a list. Each is cached on its own, and the results keep the list's order.
   *
   * @example
   * const counts = glob("*.txt").each((text) => command("count", { run: sh`wc -w < ${text}` }));
   */
  each<Item, U>(
    this: Step<readonly Item[] | AsyncIterable<Item>>,
    fn: (item: Item, index: number) => Step<U> | Promise<Step<U>>,
    options: EachOptions<Item> | EachOptions<Item>["label"] = {},
  ): Step<U[]> {
    const site = callerOf(Step.prototype.each);
    const label = typeof options === "function" ? options : options.label;
    return new Step({
      kind: "each",
      inputs: [this],
      site,
      fn: checked(fn, "each", site) as ExpandSpec["fn"],
      label: label && (checked(label, "label", site) as ExpandSpec["label"]),
      module: loadingModule(),
    });
  }

  /** One part of a record. Its consumers depend on that part alone. */
  pick<Whole, Key extends keyof Whole & (string | number)>(this: Step<Whole>, key: Key): Step<Whole[Key]> {
    const spec = specOf(this);
    const part = spec.kind === "all" ? spec.inputs[spec.keys?.indexOf(String(key)) ?? Number(key)] : undefined;
    if (part) return part as Step<Whole[Key]>;
    return new Step({ kind: "pick", inputs: [this], site: callerOf(Step.prototype.pick), key: String(key) });
  }

  /** The file that a function step's value is stored in, so that a command can read it in the step's `format`. */
  asFile(): Step<File> {
    return new Step({ kind: "asFile", inputs: [this], site: callerOf(Step.prototype.asFile) });
  }

  [Symbol.toPrimitive](): never {
    return refuseConversion("a step", Step.prototype[Symbol.toPrimitive]);
  }
}

function checked(fn: unknown, what: string, site: Site): unknown {
  if (typeof fn === "function") return fn;
  throw new UserError(`${what} needs a function, but was given ${kindOf(fn)}`, { place: site.place });
}

export const NO_INPUTS: readonly Step<unknown>[] = [];

/** A step as it is, and a plain value as a step that gives it. */
export function toStep(value: unknown): Step<unknown> {
  return value instanceof Step ? value : new Step({ kind: "constant", inputs: NO_INPUTS, site: undefined, value });
}
