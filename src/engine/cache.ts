import { StepFailure, type Yield } from "../executors/attempt.ts";
import type { Outs } from "../executors/in-situ/outs.ts";
import { digestOf } from "../keys/digest.ts";
import { StoredBytes } from "../store/bytes.ts";
import { Lost, mapFinding, type StoredObject } from "../store/objects.ts";
import type { Product } from "../store/product.ts";
import { objectsOf, type StepRecord, type StoredResult } from "../store/record.ts";
import { type Latest, NO_RECORD } from "../store/records.ts";
import { reviveResult, Shipment } from "../store/results.ts";
import type { Outcome } from "../store/run-record.ts";
import { factsOf } from "./describe.ts";
import { outsOf } from "./in-situ.ts";
import { logEndOf, shipLogs } from "./logs.ts";
import type { Progress } from "./progress.ts";
import { MISSING, type Reasons } from "./reasons.ts";
import { Blocked, confirmAll, inheriting, type Result } from "./result.ts";
import type { Runner, Timing } from "./runner.ts";
import type { Session } from "./session.ts";
import type { Keyed, Task } from "./step-key.ts";
import { resultOf } from "./stored-result.ts";

const MOST_RECOVERIES = 5;
const UP_TO_DATE = "up to date";

/** Why a step is computed, which decides whose result counts when two runs race. */
type Motive = "miss" | "forced" | "refresh" | "lost";

const REASONS: Partial<Record<Motive, string>> = { forced: "forced", refresh: "refreshed on every run" };

type Found = Latest & { readonly record: StepRecord };

/** A step to compute. `seen` is the latest record of its key that was known when that was decided. */
interface Order {
  readonly task: Task;
  readonly keyed: Keyed;
  readonly seen: Latest;
  readonly motive: Motive;
  readonly reason: string;
}

interface Entry {
  readonly task: Task;
  readonly keyed: Keyed;
  /** The number and the result of the record that the run is using. */
  number: number;
  readonly result: StoredResult;
  recomputing?: Promise<void> | undefined;
}

function sameResult(a: Pick<StepRecord, "result">, b: Pick<StepRecord, "result">): boolean {
  return JSON.stringify(a.result) === JSON.stringify(b.result);
}

/** Decides what is needed: it looks stored steps up, has those run that must, and records what they made. */
export class Cache {
  readonly #session: Session;
  readonly #progress: Progress;
  readonly #runner: Runner;
  readonly #reasons: Reasons;
  /** By object path. The first step to give an object is upstream of, or apart from, any other that gives it. */
  readonly #producers = new Map<string, Entry>();
  /** The later steps to give an object, by its mention in their own records. */
  readonly #repeaters = new WeakMap<StoredObject, Task>();

  constructor(session: Session, progress: Progress, runner: Runner, reasons: Reasons) {
    this.#session = session;
    this.#progress = progress;
    this.#runner = runner;
    this.#reasons = reasons;
  }

  producerOf(object: StoredObject | undefined): Task | undefined {
    return object && (this.#repeaters.get(object) ?? this.#producers.get(object.path)?.task);
  }

  #mayRun({ spec, label }: Task): boolean {
    return this.#session.only.isEmpty || this.#session.only.has(spec.name, label);
  }

  async resolve(task: Task, keyed: Keyed): Promise<Result> {
    const { store, force, ran } = this.#session;
    const { name, settings } = task.spec;
    const latest = await store.records.latest(keyed.key);
    const earlier = ran.get(keyed.key);
    let motive: Motive | undefined = latest.record ? undefined : "miss";
    if (!earlier && this.#mayRun(task)) {
      if (settings.cache === "refresh") motive = "refresh";
      else if (force.has(name, task.label)) motive = "forced";
    }

    let found = latest as Found;
    let reason = motive ? REASONS[motive] : UP_TO_DATE;
    const outs = outsOf(task, this.#session);
    if (outs && !motive) [motive, reason] = await this.#reinstate(outs, found);
    reason ??= await this.#reasons.ofMiss(task, keyed, latest);
    if (motive) {
      found = await this.#compute({ task, keyed, seen: latest, motive, reason });
      // Where another run's result won the race, that is the one to have in place.
      if (outs && found.record.run !== this.#session.id) await outs.restore(await outs.compare(this.#productOf(found)));
    } else this.#report(task, found, earlier ?? { status: "cached", reason });
    if (found.record.run !== this.#session.id) this.#session.marker.uses(keyed.key);

    const entry = { task, keyed, number: found.number, result: found.record.result };
    for (const object of objectsOf(found.record.result)) {
      if (this.#producers.has(object.path)) this.#repeaters.set(object, task);
      else this.#producers.set(object.path, entry);
    }
    return inheriting(resultOf(task, this.#productOf(found)), keyed.lineage);
  }

  #productOf({ record }: Found): Product {
    const { store, views } = this.#session;
    return reviveResult(record.result, (object, mode) => new StoredBytes(object, mode, store.objects), views.place);
  }

  /** Puts the outs of a command in situ back from the store, or says why it has to run after all. */
  async #reinstate(outs: Outs, found: Found): Promise<[motive: Motive | undefined, reason: string]> {
    const comparison = await outs.compare(this.#productOf(found));
    if (comparison.altered !== undefined) return ["forced", `its out ${comparison.altered} was changed`];
    if (comparison.wanting.length === 0) return [undefined, UP_TO_DATE];
    try {
      if (this.#session.dryRun) await confirmAll(comparison.wanting.map(([, handle]) => handle));
      else await outs.restore(comparison);
      return [undefined, `${this.#session.dryRun ? "will be " : ""}restored from the store`];
    } catch (error) {
      if (error instanceof Lost) return ["lost", MISSING];
      throw error;
    }
  }

  #report(task: Task, { number, record }: Found, outcome: Outcome): void {
    this.#progress.report(task, {
      duration: record.duration,
      ...outcome,
      record: number,
      ...factsOf(record, this.#session.id),
    });
  }

  async #compute(order: Order): Promise<Found> {
    const { task, keyed, seen, motive, reason } = order;
    const { store, dryRun, ran, started, flights, brake } = this.#session;
    const { key } = keyed;
    if (dryRun || !this.#mayRun(task)) {
      const mayRun = this.#mayRun(task);
      this.#progress.report(task, {
        key,
        status: mayRun ? "will-run" : "skipped",
        reason: mayRun ? reason : "not selected",
      });
      throw new Blocked(task);
    }
    const isShared = motive === "miss" || motive === "lost";
    // Someone may have finished this step while it waited for its turn.
    const shortcut = async (): Promise<Found | undefined> => {
      const latest = isShared ? await store.records.since(key, seen) : seen;
      if (latest === seen || !latest.record || !(await this.#isWhole(latest.record))) return undefined;
      this.#report(task, latest as Found, { status: "cached", reason: "another run computed it meanwhile" });
      return latest as Found;
    };
    const finish = async (made: Yield, timing: Timing, scratch: string): Promise<Found> => {
      const found = await this.#commit(order, made, timing, scratch);
      const outcome = { status: "ran", reason, started: timing.started - +started, duration: timing.duration } as const;
      ran.set(key, outcome);
      this.#report(task, found, outcome);
      return found;
    };
    const compute = (): Promise<Found> =>
      this.recovering(() => this.#runner.run(task, { key, reason, shortcut, finish }));
    // A run that is stopping makes no retries, so its failure may not be another's.
    const isFinal = (error: unknown): boolean => error instanceof StepFailure && !this.#progress.isStopping;
    try {
      await this.#session.marker.raise();
      return await (isShared ? flights.join(key, brake, { compute, adopt: shortcut, isFinal }) : compute());
    } catch (error) {
      throw this.#progress.fail(task, error, { key, reason });
    }
  }

  /** Bytes first and the record last, so that a crash at any point leaves nothing that could be served. */
  async #commit(
    { task, keyed, seen, motive, reason }: Order,
    made: Yield,
    timing: Timing,
    scratch: string,
  ): Promise<Found> {
    const { store, id, user, host } = this.#session;
    const { name } = task.spec;
    const owns = (path: string): boolean => path.startsWith(`${scratch}/`) || path.startsWith(`${scratch}.`);
    const shipment = new Shipment(store.objects, name, owns);
    const result = await shipment.product(made.product as Product);
    const key = made.isDoubtful ? digestOf("doubtful", keyed.key, id) : keyed.key;
    const latest = made.isDoubtful ? NO_RECORD : motive === "refresh" ? await store.records.since(key, seen) : seen;
    if (motive !== "forced" && latest.record && sameResult(latest.record, { result })) return latest as Found;

    const record: StepRecord = {
      key,
      name,
      result,
      logs: await shipLogs(made.logs, shipment, scratch),
      logEnd: logEndOf(made.logs, this.#session.secrets),
      madeOf: this.#reasons.pantry.ingredientsOf(task, keyed),
      reason,
      run: id,
      user,
      host,
      started: new Date(timing.started).toISOString(),
      duration: timing.duration,
    };
    // A refresh must see the world as it is now, which another run's result may not show.
    return store.records.append(
      record,
      latest,
      (winner) => sameResult(winner, record) || (motive !== "refresh" && this.#isWhole(winner)),
    );
  }

  async #isWhole(record: Pick<StepRecord, "result">): Promise<boolean> {
    return (await this.missing(objectsOf(record.result))).length === 0;
  }

  async missing(objects: readonly StoredObject[]): Promise<readonly StoredObject[]> {
    try {
      await mapFinding(objects, (object) => this.#session.store.objects.confirm(object));
      return [];
    } catch (error) {
      if (error instanceof Lost) return error.objects;
      throw error;
    }
  }

  /** Runs `action`, and if it finds bytes missing from the store, computes them again and runs it once more. */
  async recovering<T>(action: () => Promise<T>): Promise<T> {
    for (let round = 1; ; round++) {
      try {
        return await action();
      } catch (error) {
        if (!(error instanceof Lost) || round > MOST_RECOVERIES) throw error;
        const entries = new Set(error.objects.map(({ path }) => this.#producers.get(path)));
        if (entries.has(undefined)) throw error;
        await mapFinding([...entries], (entry) => this.#recompute(entry as Entry), entries.size);
      }
    }
  }

  #recompute(entry: Entry): Promise<void> {
    entry.recomputing ??= (async () => {
      const { task, keyed, number } = entry;
      // Another consumer may have had it mended already.
      if (await this.#isWhole(entry)) return;
      const seen = await this.#session.store.records.read(keyed.key, number);
      const found = await this.#compute({ task, keyed, seen: seen ?? NO_RECORD, motive: "lost", reason: MISSING });
      entry.number = found.number;
      if (sameResult(found.record, entry)) return;
      this.#progress.superseded = true;
      throw new Blocked();
    })().then(() => {
      entry.recomputing = undefined;
    });
    return entry.recomputing;
  }
}
