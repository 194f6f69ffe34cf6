import type { Latest } from "../store/records.ts";
import { explain } from "./explain.ts";
import type { Node } from "./graph.ts";
import type { Pantry } from "./ingredients.ts";
import type { Session } from "./session.ts";
import type { Keyed, Task } from "./step-key.ts";

export const MISSING = "result missing from the store";

/** Says why a step has to run, by comparing it with its latest record. */
export class Reasons {
  readonly pantry: Pantry;
  readonly #session: Session;
  readonly #titles = new Map<string, number>();
  /** For the second and later steps of one title, how many came before. */
  readonly #occurrences = new Map<Node, number>();

  constructor(session: Session, pantry: Pantry) {
    this.#session = session;
    this.pantry = pantry;
  }

  noteAdded(task: Task): void {
    const { title } = task;
    const before = this.#titles.get(title) ?? 0;
    this.#titles.set(title, before + 1);
    if (before > 0) this.#occurrences.set(task, before);
  }

  async ofMiss(task: Task, keyed: Keyed, latest: Latest): Promise<string> {
    const { history, store } = this.#session;
    if (latest.number > 0) return "its record in the store is damaged";
    const last = await history.lastKey(task.title, this.#occurrences.get(task) ?? 0);
    if (!last) return task.label !== undefined && history.knows(task.spec.name) ? "new item" : "first run";
    if (last === keyed.key) return MISSING;
    const { record } = await store.records.latest(last);
    if (!record) return "it has changed, and its last record is gone from the store";
    return explain(record.madeOf, this.pantry.ingredientsOf(task, keyed)) ?? "its inputs changed";
  }

  /** For a step whose inputs are not known yet: what has changed in the step itself. */
  async ofOwnChange(task: Task): Promise<string | undefined> {
    const last = await this.#session.history.lastKey(task.title, this.#occurrences.get(task) ?? 0);
    const record = last && (await this.#session.store.records.latest(last)).record;
    if (!record) return undefined;
    const own = this.pantry.ingredientsOf(task);
    const names = new Set(own.map(({ name }) => name));
    const before = record.madeOf.filter(({ name }) => names.has(name) || name === "version");
    return explain(before, own);
  }
}
