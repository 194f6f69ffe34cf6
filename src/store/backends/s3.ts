import type { Backend, BackendEntry } from "../backend.ts";
import { parseS3Url, S3Bucket } from "../remote/s3-bucket.ts";
import type { S3Client } from "../remote/s3-client.ts";

/** A store below a prefix of a bucket. No ACL is ever set, so who can read it is up to the bucket alone. */
export class S3Backend implements Backend {
  readonly #bucket: S3Bucket;
  readonly #prefix: string;

  /** `url` ends in `/`. */
  constructor(client: S3Client, url: string) {
    const { bucket, key } = parseS3Url(url);
    this.#bucket = new S3Bucket(client, bucket);
    this.#prefix = key;
  }

  async read(path: string): Promise<AsyncIterable<Uint8Array> | undefined> {
    return (await this.#bucket.get(this.#prefix + path))?.body;
  }

  async has(path: string): Promise<boolean> {
    return (await this.#bucket.head(this.#prefix + path)) !== undefined;
  }

  create(path: string, body: () => AsyncIterable<Uint8Array>, size: number): Promise<boolean> {
    return this.#bucket.create(this.#prefix + path, body, size);
  }

  async *list(prefix: string): AsyncGenerator<BackendEntry> {
    for await (const { key, size, modified } of this.#bucket.list(this.#prefix + prefix)) {
      // A key that ends in a slash is a folder that some console has made.
      if (!key.endsWith("/")) yield { path: key.slice(this.#prefix.length), size, modified };
    }
  }

  delete(path: string): Promise<void> {
    return this.#bucket.delete(this.#prefix + path);
  }
}
