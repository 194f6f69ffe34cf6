import { isDeepStrictEqual } from "node:util";
import { plainIdentity } from "../keys/identity.ts";
import { UserError } from "../text/errors.ts";
import type { Cache } from "./cache.ts";
import { type Node, resultsOf } from "./graph.ts";
import type { Progress } from "./progress.ts";
import { Blocked, type Lazy, type Result } from "./result.ts";
import type { Runner } from "./runner.ts";
import type { Session } from "./session.ts";
import { type Keyed, keyOf, type Task } from "./step-key.ts";
import { decodeProduct } from "./stored-result.ts";
import { once, type Values } from "./values.ts";

/** Gives function and command steps their keys, and sends each key on once: to the cache, or to wait as an ephemeral. */
export class Tasks {
  readonly #session: Session;
  readonly #progress: Progress;
  readonly #values: Values;
  readonly #runner: Runner;
  readonly #cache: Cache;
  readonly #first = new Map<string, Task>();
  /** The ephemeral steps whose values nobody has asked for. */
  readonly #dormant = new Map<Node, Keyed>();

  constructor(session: Session, progress: Progress, values: Values, runner: Runner, cache: Cache) {
    this.#session = session;
    this.#progress = progress;
    this.#values = values;
    this.#runner = runner;
    this.#cache = cache;
  }

  /** Gives a result, or an earlier step with the same key, to wait for. */
  async resolve(task: Task): Promise<Result | Task> {
    const { force, only } = this.#session;
    const { name, settings } = task.spec;
    const keyed = keyOf(task);
    const isNamed = force.has(name, task.label) || only.has(name, task.label);
    const id = settings.cache === "store" && !isNamed ? keyed.key : `${keyed.key} ${settings.cache} ${isNamed}`;
    const first = this.#first.get(id);
    if (first) return this.#checkedTwin(task, first);
    this.#first.set(id, task);
    if (settings.cache !== "ephemeral") return this.#cache.resolve(task, keyed);

    const result = this.#ephemeral(task, keyed);
    this.#dormant.set(task, keyed);
    if (isNamed && this.#session.dryRun) this.foresee(task, "will-run");
    else if (isNamed) await this.#values.prepare(result);
    return result;
  }

  /** With some code out of the key, two steps that do different things could be taken for one. */
  #checkedTwin(task: Task, first: Task): Task {
    const { spec } = task;
    const fullCodeOf = ({ spec }: Task): string =>
      spec.kind === "function" ? this.#session.tracker.traceEntry(spec.run).digest : JSON.stringify(spec.script);
    const accessOf = ({ spec }: Task): unknown => ("builtIn" in spec ? spec.builtIn?.access : undefined);
    if (!isDeepStrictEqual(accessOf(task), accessOf(first)))
      throw new UserError(`two steps named ${spec.name} differ only in how they connect`, {
        hint: "Give them different names.",
      });
    const [unseen] = task.code?.unseen ?? [];
    // Within a callback the key has what it was called with, and that is all that its calls differ in.
    const mayDiffer =
      unseen && task.frame === first.frame && "run" in spec && "run" in first.spec && spec.run !== first.spec.run;
    if (!mayDiffer && (spec.settings.trackCode || fullCodeOf(task) === fullCodeOf(first))) return first;
    const what = mayDiffer
      ? `may differ in ${unseen}, which cannot be seen into`
      : "differ only in code that trackCode: false leaves out";
    throw new UserError(`two steps named ${spec.name} ${what}`, {
      hint: "Give them different names, or pass what differs through inputs.",
    });
  }

  #ephemeral(task: Task, keyed: Keyed): Lazy {
    const open = (): Promise<() => Promise<unknown>> => this.#compute(task, keyed);
    return {
      kind: "lazy",
      identity: plainIdentity(keyed.key),
      lineage: keyed.lineage,
      node: task,
      sources: resultsOf(task.inputs),
      open,
    };
  }

  async #compute(task: Task, { key }: Keyed): Promise<() => Promise<unknown>> {
    const { dryRun, started, ran } = this.#session;
    const reason = EPHEMERAL;
    if (dryRun) {
      this.foresee(task, "will-run");
      throw new Blocked(task);
    }
    this.#dormant.delete(task);
    try {
      const product = await this.#cache.recovering(() =>
        this.#runner.run(task, {
          key,
          reason,
          finish: async (made, timing) => {
            const outcome = {
              status: "ran",
              reason,
              key,
              started: timing.started - +started,
              duration: timing.duration,
            } as const;
            ran.set(key, outcome);
            this.#progress.report(task, outcome);
            return made.product;
          },
        }),
      );
      this.#values.doneReading(task);
      return once(async () => (product.kind === "raw" ? product.value : decodeProduct(task, product)));
    } catch (error) {
      const blocked = this.#progress.fail(task, error, { key, reason });
      this.#progress.block(task, blocked);
      throw blocked;
    }
  }

  /** In a dry run, notes that a consumer will or may need an ephemeral step. */
  foresee(node: Node, status: "will-run" | "may-run"): void {
    const keyed = this.#dormant.get(node);
    this.#dormant.delete(node);
    if (keyed) this.#progress.report(node, { status, reason: EPHEMERAL, key: keyed.key });
  }

  /** Reports the ephemeral steps that turned out not to be needed. */
  close(): void {
    const { dryRun, ran } = this.#session;
    for (const [node, { key }] of this.#dormant) {
      this.#progress.report(node, ran.get(key) ?? { status: dryRun ? "cached" : "skipped", reason: "not needed", key });
    }
  }
}

const EPHEMERAL = "ephemeral, and its value is needed";
