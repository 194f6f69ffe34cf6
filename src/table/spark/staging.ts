import { createHash, randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Attempt } from "../../executors/attempt.ts";
import type { Digest } from "../../keys/digest.ts";
import { listAll } from "../../store/backend.ts";
import { type Bytes, ScratchBytes, SourceBytes } from "../../store/bytes.ts";
import { mapFinding, type StoredObject } from "../../store/objects.ts";
import { LARGEST_COPY, parseS3Url, S3Bucket } from "../../store/remote/s3-bucket.ts";
import { makeSharedFolder } from "../../store/shared-folder.ts";
import type { Store } from "../../store/store.ts";
import { removeTree } from "../../store/workspace.ts";
import { inPlainWords, UserError } from "../../text/errors.ts";

const TRANSFERS_AT_ONCE = 8;

/**
 * A folder under the store's `tmp/`, through which one attempt and the cluster pass files. Nothing in it is a result
 * until it has been hashed and published.
 */
export interface Staging {
  /** Where Spark is to write. */
  readonly output: string;
  /** A path at which Spark can read some bytes. Spark goes by its suffix, and passes over a name that starts with `_`. */
  offer(bytes: Bytes, suffix: string): Promise<string>;
  /** Throws if a source changed while Spark read it in place. */
  assertUnchanged(): Promise<void>;
  /** The parts that Spark wrote, in order, and hashed. */
  parts(): Promise<Bytes[]>;
  publish(part: Bytes, object: StoredObject): Promise<void>;
  remove(): Promise<void>;
}

/** Spark names a part `part-00012-<uuid>-c000.snappy.parquet`. */
function inOrder(names: readonly string[]): string[] {
  const parts = names.filter((name) => /^part-\d+-[^/]*\.parquet$/.test(name));
  return parts.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
}

class FolderStaging implements Staging {
  readonly output: string;
  readonly #store: Store;
  readonly #folder: string;
  #offers = 0;

  constructor(store: Store, root: string) {
    this.#store = store;
    this.#folder = join(root, "tmp", randomUUID());
    this.output = `file:${this.#folder}/out`;
    try {
      makeSharedFolder(this.#folder, root);
    } catch (error) {
      throw inPlainWords(error, `make a folder for Spark in ${root}`);
    }
  }

  async offer(bytes: Bytes, suffix: string): Promise<string> {
    const [file, link] = [await bytes.locate(), join(this.#folder, `in-${++this.#offers}${suffix}`)];
    // A source is read where it is. What is in this machine's scratch space has to be brought to the cluster.
    if (bytes instanceof SourceBytes || file.startsWith(`${this.#store.folder}/`)) fs.symlinkSync(file, link);
    else await fs.promises.copyFile(file, link, fs.constants.COPYFILE_FICLONE);
    return `file:${link}`;
  }

  async assertUnchanged(): Promise<void> {
    // The engine checks local files after every function step.
  }

  parts(): Promise<Bytes[]> {
    const folder = join(this.#folder, "out");
    return mapFinding(
      inOrder(fs.existsSync(folder) ? fs.readdirSync(folder) : []),
      async (name) => {
        const part = new ScratchBytes(join(folder, name));
        await part.seal();
        return part;
      },
      TRANSFERS_AT_ONCE,
    );
  }

  async publish(part: Bytes, object: StoredObject): Promise<void> {
    const file = await part.locate();
    // The cluster may run as another user, whose file cannot be made read-only and must not be linked.
    await this.#store.objects.put(object, {
      file,
      executable: false,
      expendable: fs.statSync(file).uid === process.getuid?.(),
    });
  }

  async remove(): Promise<void> {
    removeTree(this.#folder);
  }
}

const forSpark = (url: string): string => url.replace(/^s3[an]?:/i, "s3a:");

class BucketStaging implements Staging {
  readonly output: string;
  readonly #attempt: Attempt;
  readonly #store: Store;
  readonly #folder = `tmp/${randomUUID()}/`;
  readonly #inPlace: Bytes[] = [];
  #offers = 0;

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
    this.#store = attempt.services.store;
    this.output = forSpark(`${this.#store.url}${this.#folder}out`);
  }

  async offer(bytes: Bytes, suffix: string): Promise<string> {
    const url = bytes.object ? this.#store.urlOf(bytes.object.path) : (bytes.onS3?.url ?? "");
    const isReadable = /^s3[an]?:\/\/[^:]*$/i.test(url) && !/^[_.]/.test(basename(url));
    if (isReadable && (/\.(gz|bz2|zst|snappy|lz4|deflate)$/.exec(url)?.[0] ?? "") === suffix) {
      this.#inPlace.push(bytes);
      return forSpark(url);
    }
    const [file, path] = [await bytes.locate(), `${this.#folder}in-${++this.#offers}${suffix}`];
    await this.#store.backend.create(path, () => fs.createReadStream(file), bytes.size);
    return forSpark(this.#store.url + path);
  }

  async assertUnchanged(): Promise<void> {
    await mapFinding(this.#inPlace, (bytes) => bytes.onS3?.assertUnchanged());
  }

  async #read(path: string): Promise<AsyncIterable<Uint8Array> | Iterable<Uint8Array>> {
    const body = await this.#store.backend.read(path);
    if (body) return body;
    throw new UserError(`${this.#store.url}${path} has vanished`, { hint: "Run again." });
  }

  async parts(): Promise<Bytes[]> {
    const folder = `${this.#folder}out`;
    const entries = (await listAll(this.#store.backend, `${folder}/`)).filter(({ path }) => dirname(path) === folder);
    const { downloads } = this.#attempt.workspace;
    return mapFinding(
      inOrder(entries.map(({ path }) => basename(path))),
      async (name): Promise<Bytes> => {
        const [path, hash] = [`${folder}/${name}`, createHash("sha256")];
        let size = 0;
        for await (const chunk of await this.#read(path)) {
          hash.update(chunk);
          size += chunk.length;
        }
        const digest = hash.digest("hex") as Digest;
        const locate = (): Promise<string> =>
          downloads.get(digest, async () => downloads.receive(await this.#read(path)));
        const nothing = async (): Promise<void> => {};
        return {
          digest,
          size,
          executable: false,
          locate,
          confirm: nothing,
          onS3: { url: this.#store.url + path, assertUnchanged: nothing },
        };
      },
      TRANSFERS_AT_ONCE,
    );
  }

  async publish(part: Bytes, object: StoredObject): Promise<void> {
    if (part.size > LARGEST_COPY)
      return this.#store.objects.put(object, { file: await part.locate(), executable: false, expendable: false });
    if (await this.#store.backend.has?.(object.path)) return;
    const [from, to] = [parseS3Url(part.onS3?.url ?? ""), parseS3Url(this.#store.url + object.path)];
    await new S3Bucket(this.#attempt.workspace.s3, from.bucket).copy(from.key, to.key);
  }

  async remove(): Promise<void> {
    const { bucket: name, key: prefix } = parseS3Url(this.#store.url + this.#folder);
    const bucket = new S3Bucket(this.#attempt.workspace.s3, name);
    const keys: string[] = [];
    // With the markers that Spark leaves for folders, which the store does not list.
    for await (const { key } of bucket.list(prefix)) keys.push(key);
    await mapFinding(keys, (key) => bucket.delete(key));
  }
}

export function stagingFor(attempt: Attempt): Staging {
  const { store } = attempt.services;
  if (store.folder !== undefined) return new FolderStaging(store, store.folder);
  if (/^s3[an]?:/i.test(store.url)) return new BucketStaging(attempt);
  throw new UserError(`Spark cannot use the store ${store.url}`, {
    hint: "Use a folder that the cluster shares, or S3.",
  });
}
