import { hasEnded, type Job } from "./client.ts";

/** What is known of the jobs that serve one queue. */
export class Jobs {
  #states = new Map<string, string>();
  /** Those that have been seen with a ticket. */
  readonly #used = new Set<string>();
  readonly #cancelled = new Set<string>();

  /** `unknown` once the controller has forgotten it. */
  stateOf(id: string): string {
    return this.#states.get(id) ?? "unknown";
  }

  isLive(id: string): boolean {
    const state = this.#states.get(id);
    return state !== undefined && !hasEnded({ state });
  }

  get live(): string[] {
    return [...this.#states.keys()].filter((id) => this.isLive(id));
  }

  /** Those that will yet come for their first ticket. */
  get spare(): string[] {
    return this.live.filter(
      (id) => this.stateOf(id) !== "COMPLETING" && !this.#used.has(id) && !this.#cancelled.has(id),
    );
  }

  noteSubmitted(ids: readonly string[]): void {
    for (const id of ids) this.#states.set(id, "PENDING");
  }

  noteUsed(id: string): void {
    this.#used.add(id);
  }

  noteCancelled(ids: readonly string[]): void {
    for (const id of ids) this.#cancelled.add(id);
  }

  /** Takes the controller's list, and gives the jobs that have newly come to a bad end with no ticket to show for it. */
  update(listed: readonly Job[]): string[] {
    const isIdle = ({ id }: Job): boolean => this.isLive(id) && !this.#used.has(id) && !this.#cancelled.has(id);
    const wasted = listed.filter((job) => isIdle(job) && hasEnded(job) && job.state !== "COMPLETED");
    this.#states = new Map(listed.map(({ id, state }) => [id, state]));
    for (const set of [this.#used, this.#cancelled]) for (const id of set) if (!this.isLive(id)) set.delete(id);
    return wasted.map(({ id }) => id);
  }
}
