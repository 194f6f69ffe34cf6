import { createHash, randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Digest } from "../../keys/digest.ts";
import type { FileDigests } from "../../keys/file-digests.ts";
import { inPlainWords, UserError } from "../../text/errors.ts";
import { namesIn } from "../../text/suggest.ts";
import { parseSize } from "../../text/units.ts";
import { backdate } from "../objects.ts";

const DEFAULT_LIMIT = "10G";
/** How long a file stays after it was asked for, so that whoever asked has time to open or link it. */
const IN_USE = 60_000;
/** A draft that nothing has written to for this long was left by a crash. */
const ABANDONED = 3_600_000;

/** A download that has not been accepted yet. */
export interface Draft {
  readonly path: string;
  readonly digest: Digest;
  readonly size: number;
}

/** Local copies of remote bytes, by digest. When they outgrow their limit, those that were used least lately go. */
export class Downloads {
  readonly #folder: string;
  readonly #digests: FileDigests;
  readonly #fetching = new Map<Digest, Promise<string>>();
  readonly #usedAt = new Map<string, number>();
  #limit: number | undefined;
  /** How much can be added before the folder has to be looked at. */
  #room = 0;

  constructor(folder: string, digests: FileDigests) {
    this.#folder = folder;
    this.#digests = digests;
  }

  /** The path of the copy with this digest, if there is one and it is sound. */
  async find(digest: Digest): Promise<string | undefined> {
    const path = join(this.#folder, digest);
    if (!(await this.#digests.holds(path, digest))) return undefined;
    this.#usedAt.set(digest, Date.now());
    return path;
  }

  /** The path of a copy. If there is none, `fetch` must give a draft with that digest, and is called once for all who ask. */
  async get(digest: Digest, fetch: () => Promise<Draft>): Promise<string> {
    let path: string | Promise<string> | undefined = (await this.find(digest)) ?? this.#fetching.get(digest);
    if (!path) {
      path = fetch()
        .then((draft) => this.accept(draft))
        .finally(() => this.#fetching.delete(digest));
      this.#fetching.set(digest, path);
    }
    return path;
  }

  /** Writes a stream to a draft, and hashes it on the way. */
  async receive(body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<Draft> {
    const path = join(this.#folder, `${randomUUID()}.draft`);
    const hash = createHash("sha256");
    let size = 0;
    const hashed = async function* (): AsyncGenerator<Uint8Array> {
      for await (const chunk of body) {
        hash.update(chunk);
        size += chunk.length;
        yield chunk;
      }
    };
    try {
      fs.mkdirSync(this.#folder, { recursive: true });
      await pipeline(hashed, fs.createWriteStream(path, { highWaterMark: 1 << 20 }));
    } catch (error) {
      fs.rmSync(path, { force: true });
      throw inPlainWords(error, `download to ${this.#folder}`);
    }
    return { path, digest: hash.digest("hex") as Digest, size };
  }

  /** Moves a file in, and returns its new path. */
  accept({ path, digest, size }: Draft): string {
    const target = join(this.#folder, digest);
    fs.mkdirSync(this.#folder, { recursive: true });
    fs.chmodSync(path, fs.statSync(path).mode & 0o555);
    backdate(path);
    fs.renameSync(path, target);
    this.#digests.remember(target, digest);
    this.#usedAt.set(digest, Date.now());
    this.#room -= size;
    if (this.#room < 0) this.#trim(IN_USE);
    return target;
  }

  /** Enforces the limit. Call this when the run uses none of them any more. */
  close(): void {
    if (this.#usedAt.size > 0) this.#trim(0);
  }

  #readLimit(): number {
    const given = process.env.HEADRACE_CACHE_SIZE || DEFAULT_LIMIT;
    const limit = parseSize(given);
    if (limit !== undefined) return limit;
    throw new UserError(`HEADRACE_CACHE_SIZE must be a size such as "${DEFAULT_LIMIT}", but is "${given}"`);
  }

  #trim(spared: number): void {
    this.#limit ??= this.#readLimit();
    const now = Date.now();
    const files = namesIn(this.#folder).flatMap((name) => {
      const stats = fs.statSync(join(this.#folder, name), { throwIfNoEntry: false });
      if (!stats || (name.endsWith(".draft") && now - stats.mtimeMs < ABANDONED)) return [];
      return [{ name, size: stats.size, used: this.#usedAt.get(name) ?? Math.max(stats.atimeMs, stats.mtimeMs) }];
    });
    let total = files.reduce((sum, { size }) => sum + size, 0);
    for (const { name, size, used } of files.sort((a, b) => a.used - b.used)) {
      if (!name.endsWith(".draft") && (total <= this.#limit || now - used < spared)) continue;
      fs.rmSync(join(this.#folder, name), { force: true });
      total -= size;
    }
    // Over the limit with nothing to spare, it is looked at again after a tenth more, and not after every file.
    this.#room = Math.max(this.#limit - total, this.#limit / 10);
  }
}
