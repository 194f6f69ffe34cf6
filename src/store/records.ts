import { setTimeout as sleep } from "node:timers/promises";
import type { Digest } from "../keys/digest.ts";
import { type Backend, createText, readAll } from "./backend.ts";
import { readRecord, type StepRecord, writeRecord } from "./record.ts";

/** The highest-numbered record of a key. `number` is 0 if there is none, and `record` is absent if it is damaged. */
export interface Latest {
  readonly number: number;
  readonly record: StepRecord | undefined;
}

export const NO_RECORD: Latest = { number: 0, record: undefined };

/** On a disk without hard links a record is empty for a moment while it is written. */
const WAITS_FOR_EMPTY = [5, 20, 100, 500];

export function recordPath(key: Digest, number: number): string {
  return `steps/${key.slice(0, 2)}/${key}.${number}.json`;
}

export function parseRecordPath(path: string): { key: Digest; number: number } | undefined {
  const [, key, number] = /^steps\/..\/([0-9a-f]{64})\.([1-9]\d{0,9})\.json$/.exec(path) ?? [];
  return key === undefined ? undefined : { key: key as Digest, number: Number(number) };
}

/** The step records of a store, as one run sees them. None is ever replaced: a newer one takes the next number. */
export class Records {
  readonly #backend: Backend;
  readonly #warn: (message: string) => void;
  /** By the first two digits of a key. One listing answers for every key that shares them. */
  readonly #shards = new Map<string, Promise<Map<Digest, number>>>();

  constructor(backend: Backend, warn: (message: string) => void) {
    this.#backend = backend;
    this.#warn = warn;
  }

  #numbers(key: Digest): Promise<Map<Digest, number>> {
    const shard = key.slice(0, 2);
    const numbers = this.#shards.get(shard) ?? this.#list(shard);
    this.#shards.set(shard, numbers);
    return numbers;
  }

  async #list(shard: string): Promise<Map<Digest, number>> {
    const numbers = new Map<Digest, number>();
    for await (const { path } of this.#backend.list(`steps/${shard}/`)) {
      const found = parseRecordPath(path);
      if (found && found.number > (numbers.get(found.key) ?? 0)) numbers.set(found.key, found.number);
    }
    return numbers;
  }

  async read(key: Digest, number: number): Promise<Latest | undefined> {
    const path = recordPath(key, number);
    let bytes = await readAll(this.#backend, path);
    for (const wait of WAITS_FOR_EMPTY) {
      if (bytes?.length === 0) bytes = await sleep(wait).then(() => readAll(this.#backend, path));
    }
    if (!bytes) return undefined;
    const record = readRecord(bytes, key);
    if (!record) this.#warn(`the record ${path} in the store is damaged, and is not used`);
    return { number, record };
  }

  async latest(key: Digest): Promise<Latest> {
    const number = (await this.#numbers(key)).get(key);
    return (number !== undefined && (await this.read(key, number))) || NO_RECORD;
  }

  /** What someone has written since `seen`, or else `seen`. */
  async since(key: Digest, seen: Latest): Promise<Latest> {
    let latest = seen;
    for (let next = await this.read(key, seen.number + 1); next; next = await this.read(key, next.number + 1)) {
      latest = next;
    }
    if (latest !== seen) (await this.#numbers(key)).set(key, latest.number);
    return latest;
  }

  /**
   * Races for the number after `seen`, and returns the record that counts. The loser of a race takes the winner's
   * record if it `accepts` it, and otherwise races for the next number.
   */
  async append(
    record: StepRecord,
    seen: Latest,
    accepts: (winner: StepRecord) => boolean | Promise<boolean>,
  ): Promise<Latest & { readonly record: StepRecord }> {
    const text = writeRecord(record);
    for (let number = seen.number + 1; ; number++) {
      const won = await createText(this.#backend, recordPath(record.key, number), text);
      const winner = won ? record : (await this.read(record.key, number))?.record;
      if (!winner || !(won || (await accepts(winner)))) continue;
      (await this.#numbers(record.key)).set(record.key, number);
      return { number, record: winner };
    }
  }
}
