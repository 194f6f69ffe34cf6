import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Digest } from "../../keys/digest.ts";
import { FileDigests } from "../../keys/file-digests.ts";
import type { Bytes } from "../../store/bytes.ts";
import { decodeValue, writeAndHash } from "../../store/formats/codec.ts";
import { parse } from "../../store/formats/tagged.ts";
import { mapFinding, type StoredObject } from "../../store/objects.ts";
import type { Product } from "../../store/product.ts";
import { type Find, reviveHandle, reviveResult } from "../../store/results.ts";
import { Views } from "../../store/views.ts";
import { removeAtExit } from "../../store/workspace.ts";
// It teaches the tables in a result to read their rows.
import "../../table/index.ts";
import { UserError } from "../../text/errors.ts";
import type { JobResult } from "../protocol.ts";
import type { Link } from "./link.ts";

let folder: string | undefined;
let count = 0;

function scratchPath(): string {
  folder ??= removeAtExit(mkdtempSync(join(tmpdir(), "headrace-client-")));
  return join(folder, `${++count}`);
}

/** A file of a job's result. It is downloaded when it is first read, and lasts as long as this process. */
class FetchedBytes implements Bytes {
  readonly digest: Digest;
  readonly size: number;
  readonly executable: boolean;
  readonly #link: Link;
  readonly #route: string;
  #path: Promise<string> | undefined;

  constructor({ digest, size }: StoredObject, executable: boolean, link: Link, job: string) {
    this.digest = digest;
    this.size = size;
    this.executable = executable;
    this.#link = link;
    this.#route = `/jobs/${job}/files/${digest}`;
  }

  locate(): Promise<string> {
    this.#path ??= this.#link.ask(this.#route, undefined, async (answer) => {
      const path = scratchPath();
      if ((await writeAndHash(answer, path, new AbortController().signal)) === this.digest) return path;
      throw new UserError("a file of the result was damaged on its way from the server", { hint: "Read it again." });
    });
    this.#path.catch(() => {
      this.#path = undefined;
    });
    return this.#path;
  }

  async confirm(): Promise<void> {}
}

/** A job's value, as `run()` would give it. With `isWhole`, all its files are downloaded now. */
export async function valueOfJob(job: string, result: JobResult, link: Link, isWhole: boolean): Promise<unknown> {
  const all: Bytes[] = [];
  const find: Find = (object, executable) =>
    all[all.push(new FetchedBytes(object, executable, link, job)) - 1] as Bytes;
  let views: Views | undefined;
  const place: Views["place"] = (handle) => {
    views ??= new Views({ scratchPath, digests: new FileDigests(tmpdir(), "") });
    return views.place(handle);
  };
  const value =
    "stored" in result
      ? await decodeValue(
          (reviveResult(result.stored, find, place) as Product & { kind: "value" }).value,
          undefined,
          result.stored.object.digest,
        )
      : parse(JSON.stringify(result.value), result.handles?.map((handle) => reviveHandle(handle, find, place)) ?? []);
  if (isWhole) await mapFinding(all, (bytes) => bytes.locate(), 8);
  return value;
}
