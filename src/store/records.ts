import { setTimeout as sleep } from "node:timers/promises";
import type { Digest } from "../keys/digest.ts";
import { type Backend, type BackendEntry, createWhole, readAll } from "./backend.ts";
import type { Bundles } from "./bundles.ts";
import { readRecord, type StepRecord, writeRecord } from "./record.ts";

/** The highest-numbered record of a key. `number` is 0 if there is none, and `record` is absent if it is damaged. */
export interface Latest {
  readonly number: number;
  readonly record: StepRecord | undefined;
}

export const NO_RECORD: Latest = { number: 0, record: undefined };

/** On a disk without hard links a record is empty for a moment while it is written. */
const WAITS_FOR_EMPTY = [5, 20, 100, 500];
/** With up to this many records in a shard, 16 shards are a few pages of one listing. */
const SMALL_SHARD = 200;

/** The highest number of each key, with the entry that a remote listing gave for it. */
type Listing = Map<Digest, { readonly number: number; readonly entry?: BackendEntry | undefined }>;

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
  readonly #bundles: Bundles | undefined;
  /** By the first digits of a key. One listing answers for every key that starts with them. */
  readonly #listings = new Map<string, Promise<Listing>>();
  #digits: Promise<number> | undefined;

  /** A remote store has `bundles`. */
  constructor(backend: Backend, warn: (message: string) => void, bundles?: Bundles) {
    this.#backend = backend;
    this.#warn = warn;
    this.#bundles = bundles;
  }

  async #listingFor(key: Digest): Promise<Listing> {
    if (!this.#bundles) return this.#listing(key.slice(0, 2));
    this.#bundles.prefetch();
    // Each listing is a round trip. The first shard shows whether the store is small enough for wider ones.
    this.#digits ??= this.#listing(key.slice(0, 2)).then(({ size }) => (size <= SMALL_SHARD ? 1 : 2));
    const digits = await this.#digits;
    return this.#listings.get(key.slice(0, 2)) ?? this.#listing(key.slice(0, digits));
  }

  #listing(digits: string): Promise<Listing> {
    const listing = this.#listings.get(digits) ?? this.#list(digits);
    this.#listings.set(digits, listing);
    return listing;
  }

  async #list(digits: string): Promise<Listing> {
    const listing: Listing = new Map();
    for await (const entry of this.#backend.list(`steps/${digits}${digits.length === 2 ? "/" : ""}`)) {
      const found = parseRecordPath(entry.path);
      if (found && found.number >= (listing.get(found.key)?.number ?? 0)) {
        listing.set(found.key, { number: found.number, entry: this.#bundles && entry });
      }
    }
    return listing;
  }

  /** Gives nothing if there is no record of that number. */
  async read(key: Digest, number: number): Promise<Latest | undefined> {
    const path = recordPath(key, number);
    let bytes = await readAll(this.#backend, path);
    for (const wait of WAITS_FOR_EMPTY) {
      if (bytes?.length === 0) bytes = await sleep(wait).then(() => readAll(this.#backend, path));
    }
    if (!bytes) return undefined;
    const record = readRecord(bytes, key);
    if (record) this.#bundles?.note(path, bytes.toString(), false);
    else this.#warn(`the record ${path} in the store is damaged, and is not used`);
    return { number, record };
  }

  async latest(key: Digest): Promise<Latest> {
    const listed = (await this.#listingFor(key)).get(key);
    if (!listed) return NO_RECORD;
    const copy = listed.entry && (await this.#bundles?.copyOf(listed.entry));
    const record = copy && readRecord(copy, key);
    if (!copy || !record) return (await this.read(key, listed.number)) ?? NO_RECORD;
    this.#bundles?.note(recordPath(key, listed.number), copy.toString(), true);
    return { number: listed.number, record };
  }

  /** What someone has written since `seen`, or else `seen`. */
  async since(key: Digest, seen: Latest): Promise<Latest> {
    // Nearly always there is nothing, and on a disk to fail to read takes ten times as long as to look.
    if (!this.#bundles && (await this.#backend.has?.(recordPath(key, seen.number + 1))) === false) return seen;
    let latest = seen;
    for (let next = await this.read(key, seen.number + 1); next; next = await this.read(key, next.number + 1)) {
      latest = next;
    }
    if (latest !== seen) (await this.#listingFor(key)).set(key, { number: latest.number });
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
      const path = recordPath(record.key, number);
      const won = await createWhole(this.#backend, path, text);
      if (won) this.#bundles?.note(path, text, false);
      const winner = won ? record : (await this.read(record.key, number))?.record;
      if (!winner || !(won || (await accepts(winner)))) continue;
      (await this.#listingFor(record.key)).set(record.key, { number });
      return { number, record: winner };
    }
  }

  async close(): Promise<void> {
    // Without a bundle the next run is slower, and just as right.
    await this.#bundles?.save().catch(() => {});
  }
}
