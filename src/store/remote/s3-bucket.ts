import { createHash, getFips } from "node:crypto";
import type { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { UserError } from "../../text/errors.ts";
import { mediaTypeOf } from "../../text/media-type.ts";
import { backOff, retrying } from "../../text/retry.ts";
import { mayPass, nameOf, type S3Client, statusOf } from "./s3-client.ts";

/** S3 takes at most 10,000 parts, each but the last of at least 5 MiB. */
const PART_SIZE = 8 << 20;
const MOST_PARTS = 10_000;
const PARTS_AT_ONCE = 4;
export const LARGEST_COPY = 5e9;

export interface S3Entry {
  readonly key: string;
  readonly size: number;
  readonly modified: Date;
  readonly etag: string;
}

type Body = () => AsyncIterable<Uint8Array>;

/** Splits `s3://bucket/key`. It is no URL in the strict sense: `?`, `#` and `%` in a key are taken as they stand. */
export function parseS3Url(url: string): { bucket: string; key: string } {
  const [, bucket, key = ""] = /^s3[an]?:\/\/([\w.-]+)(?:\/(.*))?$/is.exec(url) ?? [];
  if (bucket === undefined)
    throw new UserError(`${url} is not an S3 address`, { hint: "Write it as s3://bucket/path." });
  return { bucket, key };
}

/** A bucket with Object Lock refuses a body without a checksum, and this is the one that every provider knows. */
function md5Of(bytes: Uint8Array): string | undefined {
  return getFips() ? undefined : createHash("md5").update(bytes).digest("base64");
}

function isNoKey(error: unknown): boolean {
  return statusOf(error) === 404 && nameOf(error) !== "NoSuchBucket";
}

/** The few operations on a bucket that stores and sources need. */
export class S3Bucket {
  readonly #client: S3Client;
  readonly #name: string;

  constructor(client: S3Client, name: string) {
    this.#client = client;
    this.#name = name;
  }

  #explain(error: unknown, verb: string, key: string): Promise<unknown> {
    return this.#client.explain(error, `${verb} s3://${this.#name}/${key}`, this.#name);
  }

  async #try<T>(verb: string, key: string, action: () => Promise<T>): Promise<T> {
    try {
      return await action();
    } catch (error) {
      throw await this.#explain(error, verb, key);
    }
  }

  /** Like `#try`, with `undefined` for a key that is not there. */
  #look<T>(key: string, action: () => Promise<T>): Promise<T | undefined> {
    return this.#try("read", key, () =>
      action().catch((error: unknown) => (isNoKey(error) ? undefined : Promise.reject(error))),
    );
  }

  async head(key: string): Promise<S3Entry | undefined> {
    const head = await this.#look(key, () =>
      this.#client.send((s3) => s3.headObject({ Bucket: this.#name, Key: key })),
    );
    return (
      head && { key, size: head.ContentLength ?? 0, modified: head.LastModified ?? new Date(), etag: head.ETag ?? "" }
    );
  }

  /** Streams an object. If the connection is cut, it goes on from where it was, as long as the object is the same. */
  async get(key: string): Promise<{ readonly etag: string; readonly body: AsyncIterable<Uint8Array> } | undefined> {
    const address = { Bucket: this.#name, Key: key };
    const first = await this.#look(key, () => this.#client.send((s3) => s3.getObject(address)));
    if (!first) return undefined;
    const client = this.#client;
    const explain = (error: unknown): Promise<unknown> => this.#explain(error, "read", key);

    async function* body(response: NonNullable<typeof first>): AsyncGenerator<Uint8Array> {
      let [stream, offset, failures] = [response.Body as Readable | undefined, 0, 0];
      for (;;) {
        try {
          const rest = { ...address, Range: `bytes=${offset}-`, IfMatch: response.ETag };
          stream ??= (await client.send((s3) => s3.getObject(rest))).Body as Readable;
          for await (const chunk of stream as AsyncIterable<Uint8Array>) {
            [offset, failures] = [offset + chunk.length, 0];
            yield chunk;
          }
          return;
        } catch (error) {
          if (offset === response.ContentLength) return;
          if (!stream || !mayPass(error) || ++failures >= client.attempts) throw await explain(error);
          stream = undefined;
          await backOff(failures);
        }
      }
    }
    return { etag: first.ETag ?? "", body: body(first) };
  }

  async *list(prefix: string): AsyncGenerator<S3Entry> {
    let token: string | undefined;
    do {
      const request = { Bucket: this.#name, Prefix: prefix, ContinuationToken: token };
      const page = await this.#try("list", prefix, () => this.#client.send((s3) => s3.listObjectsV2(request)));
      for (const { Key = "", Size = 0, LastModified = new Date(), ETag = "" } of page.Contents ?? []) {
        yield { key: Key, size: Size, modified: LastModified, etag: ETag };
      }
      token = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (token);
  }

  async delete(key: string): Promise<void> {
    await this.#try("delete", key, () => this.#client.send((s3) => s3.deleteObject({ Bucket: this.#name, Key: key })));
  }

  /** Within the bucket, and without fetching it. S3 copies at most {@link LARGEST_COPY} so. */
  async copy(from: string, to: string): Promise<void> {
    const CopySource = `${this.#name}/${from.split("/").map(encodeURIComponent).join("/")}`;
    await this.#try("write", to, () =>
      this.#client.send((s3) => s3.copyObject({ Bucket: this.#name, Key: to, CopySource })),
    );
  }

  /** Writes a key unless it is there. 412 says that it is. 409 says that another write got in the way, and to start over. */
  create(key: string, body: Body, size: number): Promise<boolean> {
    const upload = (): Promise<unknown> =>
      size <= PART_SIZE ? this.#putWhole(key, body) : this.#putInParts(key, body, size);
    return this.#try("write", key, async () => {
      try {
        await retrying(upload, (error) => statusOf(error) === 409, this.#client.attempts);
        return true;
      } catch (error) {
        // An upload is unknown when its completion is repeated after the answer to the first was lost.
        if (statusOf(error) === 412 || (nameOf(error) === "NoSuchUpload" && (await this.head(key)))) return false;
        throw error;
      }
    });
  }

  async #putWhole(key: string, body: Body): Promise<void> {
    const bytes = await buffer(body());
    const ContentMD5 = md5Of(bytes);
    await this.#client.send((s3) =>
      s3.putObject({
        Bucket: this.#name,
        Key: key,
        Body: bytes,
        ContentMD5,
        ContentType: mediaTypeOf(key),
        IfNoneMatch: "*",
      }),
    );
  }

  async #putInParts(key: string, body: Body, size: number): Promise<void> {
    const address = { Bucket: this.#name, Key: key };
    const { UploadId } = await this.#client.send((s3) =>
      s3.createMultipartUpload({ ...address, ContentType: mediaTypeOf(key) }),
    );
    const upload = { ...address, UploadId };
    const spare: Buffer[] = [];
    const source = parts(body(), Math.max(PART_SIZE, Math.ceil(size / MOST_PARTS)), spare);
    const Parts: { PartNumber: number; ETag: string | undefined }[] = [];
    let count = 0;
    const work = async (): Promise<void> => {
      // A generator serves its callers in the order that they asked, which is what numbers the parts.
      for (let PartNumber = ++count; ; PartNumber = ++count) {
        const { value: Body } = await source.next();
        if (!Body) return;
        const ContentMD5 = md5Of(Body);
        const { ETag } = await this.#client.send((s3) => s3.uploadPart({ ...upload, PartNumber, Body, ContentMD5 }));
        Parts[PartNumber - 1] = { PartNumber, ETag };
        spare.push(Body);
      }
    };
    try {
      const workers = Array.from({ length: PARTS_AT_ONCE }, work);
      await Promise.all(workers).catch(async (error: unknown) => {
        await Promise.allSettled([source.return(undefined), ...workers]);
        throw error;
      });
      await this.#client.send((s3) =>
        s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts }, IfNoneMatch: "*" }),
      );
    } catch (error) {
      // Parts that are left behind cost money. If this fails too, only a lifecycle rule removes them.
      await this.#client.send((s3) => s3.abortMultipartUpload(upload)).catch(() => {});
      throw error;
    }
  }
}

/** Cuts a stream into parts of one size. Buffers that are put into `spare` are used again, which keeps memory flat. */
async function* parts(
  chunks: AsyncIterable<Uint8Array>,
  size: number,
  spare: Buffer[],
): AsyncGenerator<Buffer, undefined> {
  let part: Buffer | undefined;
  let filled = 0;
  for await (const chunk of chunks) {
    for (let taken = 0; taken < chunk.length; ) {
      part ??= spare.pop() ?? Buffer.allocUnsafe(size);
      const piece = chunk.subarray(taken, taken + size - filled);
      part.set(piece, filled);
      [taken, filled] = [taken + piece.length, filled + piece.length];
      if (filled < size) continue;
      yield part;
      [part, filled] = [undefined, 0];
    }
  }
  if (part) yield part.subarray(0, filled);
}
