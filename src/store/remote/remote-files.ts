import { rmSync } from "node:fs";
import { join } from "node:path";
import { type Digest, digestOf } from "../../keys/digest.ts";
import { SMALL_FILE } from "../../keys/hash-file.ts";
import { readIndex, writeIndex } from "../../keys/index-file.ts";
import { UserError } from "../../text/errors.ts";
import type { Backend } from "../backend.ts";
import type { Bytes } from "../bytes.ts";
import { readNote, writeNote } from "../notes.ts";
import type { Workspace } from "../workspace.ts";
import type { Draft } from "./downloads.ts";
import { download, publicUrl, type Validators } from "./http.ts";
import type { S3Bucket, S3Entry } from "./s3-bucket.ts";

/** What a URL held when it was last fetched. */
interface Seen extends Validators {
  readonly digest: Digest;
  readonly size: number;
}

/**
 * Sources on S3 and HTTP. Like a local file, each counts by its content, so it is downloaded once to be hashed. After
 * that its ETag or date is a shortcut, as stat data is, and its bytes are fetched only if a step has to read them.
 */
export class RemoteFiles {
  readonly #workspace: Workspace;
  readonly #store: Backend;
  /** By the digest of the URL, which may hold a secret. */
  #seen: Map<string, Seen> | undefined;
  #changed = false;

  constructor(workspace: Workspace, store: Backend) {
    this.#workspace = workspace;
    this.#store = store;
  }

  get #indexPath(): string {
    return join(this.#workspace.folder, "remote-index");
  }

  #recall(url: string): Seen | undefined {
    this.#seen ??= new Map(readIndex<[string, Seen][]>(this.#indexPath));
    return this.#seen.get(digestOf("url", url));
  }

  #remember(url: string, seen: Seen): Seen {
    this.#seen?.set(digestOf("url", url), seen);
    this.#changed = true;
    return seen;
  }

  #bytes(url: string, { digest, size }: Seen, fetch: () => Promise<Draft | undefined>): Bytes {
    const fetchSame = async (): Promise<Draft> => {
      const draft = await fetch();
      if (draft?.digest === digest) return draft;
      if (draft) rmSync(draft.path);
      this.#changed = this.#seen?.delete(digestOf("url", url)) ?? false;
      throw changed(url);
    };
    return {
      digest,
      size,
      executable: false,
      origin: publicUrl(url),
      locate: () => this.#workspace.downloads.get(digest, fetchSame),
      confirm: async () => {},
    };
  }

  async onHttp(url: string): Promise<Bytes> {
    const { downloads } = this.#workspace;
    let seen = this.#recall(url) as Seen;
    const fresh = await download(url, seen ?? {}, downloads);
    if (fresh) {
      downloads.accept(fresh.draft);
      seen = this.#remember(url, { ...fresh.validators, digest: fresh.draft.digest, size: fresh.draft.size });
    }
    return this.#bytes(url, seen, async () => (await download(url, {}, downloads))?.draft);
  }

  async onS3(url: string, bucket: S3Bucket, { key, etag, size }: S3Entry): Promise<Bytes> {
    const { downloads } = this.#workspace;
    const fetch = async (): Promise<Draft | undefined> => {
      const object = await bucket.get(key);
      const draft = object && (await downloads.receive(object.body));
      if (object?.etag === etag) return draft;
      if (draft) rmSync(draft.path);
      return undefined;
    };
    const assertUnchanged = async (): Promise<void> => {
      if ((await bucket.head(key))?.etag !== etag) throw changed(url);
    };
    const bytesOf = (seen: Seen): Bytes => ({ ...this.#bytes(url, seen, fetch), onS3: { url, assertUnchanged } });
    const known = this.#recall(url);
    if (etag !== "" && known?.etag === etag && known.size === size) return bytesOf(known);

    // The digest of a large object is left in the store, so that a colleague need not download it to learn it.
    const note = etag !== "" && size > SMALL_FILE ? digestOf("s3 object", url, etag, size) : undefined;
    const noted = note && (await readNote(this.#store, note))?.digest;
    const draft = noted ? undefined : await fetch();
    const digest = noted ?? draft?.digest;
    if (!digest) throw changed(url);
    if (draft) downloads.accept(draft);
    if (draft && note) await writeNote(this.#store, note, draft);
    return bytesOf(this.#remember(url, { etag, size, digest }));
  }

  save(): void {
    if (this.#changed) writeIndex(this.#indexPath, [...(this.#seen ?? [])]);
  }
}

function changed(url: string): UserError {
  return new UserError(`${publicUrl(url)} changed during the run`, { hint: "Run again." });
}
