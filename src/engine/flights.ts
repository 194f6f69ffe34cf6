import type { Digest } from "../keys/digest.ts";
import type { Brake } from "./brake.ts";

interface Flight {
  /** With the failure that its followers share, if there is one. */
  readonly landed: Promise<{ readonly error: unknown } | undefined>;
  readonly followers: Set<Brake>;
}

/** The steps that the runs of one process are computing. A run that needs one of them waits, and does not repeat it. */
export class Flights {
  readonly #flights = new Map<Digest, Flight>();

  /** The keys that a run which goes on is waiting for. A run that is stopped lets those attempts finish. */
  get wanted(): Set<string> {
    const followed = [...this.#flights].filter(([, { followers }]) => [...followers].some((brake) => !brake.isOn));
    return new Set(followed.map(([key]) => key));
  }

  /**
   * Calls `compute` when no other run is computing the key. After one that did, `adopt` may give its result. A failure
   * that `isFinal` for the run that met it is thrown to those that waited too.
   */
  async join<T>(
    key: Digest,
    brake: Brake,
    own: { compute(): Promise<T>; adopt(): Promise<T | undefined>; isFinal(error: unknown): boolean },
  ): Promise<T> {
    for (let flight = this.#flights.get(key); flight; flight = this.#flights.get(key)) {
      flight.followers.add(brake);
      const failure = await flight.landed;
      if (failure) throw failure.error;
      const adopted = await own.adopt();
      if (adopted !== undefined) return adopted;
    }
    const computing = own.compute().finally(() => this.#flights.delete(key));
    const landed = computing.then(
      () => undefined,
      (error: unknown) => (own.isFinal(error) ? { error } : undefined),
    );
    this.#flights.set(key, { landed, followers: new Set() });
    return computing;
  }
}
