import type { Digest } from "../keys/digest.ts";
import { Blocked } from "./result.ts";

/** Stops a run from outside. Once it is on, nothing new starts, and the attempts under way can be cancelled. */
export class Brake {
  readonly #attempts = new Map<AbortController, Digest>();
  #isOn = false;
  #onStopped = (): void => {};
  /**
   * Resolves when the brake is on and no attempt is left. Nothing else is waited for: a callback or a hash may take
   * any time, and harms nothing if it is abandoned.
   */
  readonly stopped = new Promise<void>((resolve) => {
    this.#onStopped = resolve;
  });

  get isOn(): boolean {
    return this.#isOn;
  }

  /** Cancels every attempt but those whose key is `spared`. Those may finish. */
  apply(spared?: ReadonlySet<string>): void {
    this.#isOn = true;
    for (const [controller, key] of this.#attempts) if (!spared?.has(key)) controller.abort(new Blocked());
    this.#check();
  }

  async track<T>(key: Digest, controller: AbortController, attempt: () => Promise<T>): Promise<T> {
    this.#attempts.set(controller, key);
    try {
      return await attempt();
    } finally {
      this.#attempts.delete(controller);
      this.#check();
    }
  }

  #check(): void {
    if (this.#isOn && this.#attempts.size === 0) setImmediate(this.#onStopped);
  }
}
