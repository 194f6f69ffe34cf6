import type { ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import type { Delivery } from "../engine/engine.ts";
import type { Session } from "../engine/session.ts";
import { begin } from "../report/run-view.ts";
import { isAsyncIterable } from "../steps/format.ts";
import { StoredBytes } from "../store/bytes.ts";
import { encodeValue } from "../store/formats/codec.ts";
import { stringify } from "../store/formats/tagged.ts";
import { type Handle, isHandle, readBytes } from "../store/handles.ts";
import { Lost, type Objects, type StoredObject } from "../store/objects.ts";
import { filesOf, type StoredResult } from "../store/record.ts";
import { describeHandle, Shipment } from "../store/results.ts";
import { HttpError, type JobResult } from "./protocol.ts";

const LONGEST_INLINE = 64 << 10;

/** Puts all that a job's value holds into the store, so that it can be fetched later, and after a restart. */
export async function keepResult({ name, result, get }: Delivery, { store, workspace }: Session): Promise<JobResult> {
  const shipment = new Shipment(store.objects, name, () => false);
  const given = await get(result);
  const isStream = isAsyncIterable(given) && !isHandle(given);
  const held: Handle[] = [];
  const text = isStream ? undefined : stringify(given, "exact", held);
  if (text !== undefined && text.length <= LONGEST_INLINE) {
    const handles = await Promise.all(
      held.map((handle) => describeHandle(handle, (bytes, suffix) => shipment.bytes(bytes, suffix))),
    );
    return { value: JSON.parse(text), handles: handles.length > 0 ? handles : undefined };
  }
  const known = result.kind === "lazy" && !result.node.format ? result.stored?.value : undefined;
  const value = known ?? (await encodeValue(given, undefined, workspace.scratchPath(), new AbortController().signal));
  return {
    stored: (await shipment.product({ kind: "value", value, parts: undefined })) as StoredResult & { kind: "value" },
  };
}

async function send(object: StoredObject, type: string, objects: Objects, response: ServerResponse): Promise<void> {
  await objects.locate(object).catch((error: unknown) => {
    throw error instanceof Lost
      ? new HttpError(410, "the result is no longer in the store", "Submit the job again.")
      : error;
  });
  response.setHeader("content-length", object.size);
  await pipeline(readBytes(new StoredBytes(object, false, objects)), begin(response, 200, type));
}

/** A file as its bytes, a stream as JSON Lines, and anything else as JSON. */
export async function sendResult(result: JobResult, objects: Objects, response: ServerResponse): Promise<void> {
  if ("stored" in result)
    return send(
      result.stored.object,
      result.stored.stream ? "application/x-ndjson" : "application/json",
      objects,
      response,
    );
  const [text, [handle] = []] = [JSON.stringify(result.value), result.handles];
  const file = handle?.kind === "member" ? handle.dir.files.find(({ path }) => path === handle.path) : handle;
  if (text === '{"$handle":0}' && file && "object" in file)
    return send(file.object, "application/octet-stream", objects, response);
  begin(response, 200, "application/json").end(`${text}\n`);
}

/** The digest only chooses among the result's own files. It is never made into a path. */
export function sendFile(result: JobResult, digest: string, objects: Objects, response: ServerResponse): Promise<void> {
  const files = ("stored" in result ? [result.stored] : (result.handles ?? [])).flatMap(filesOf);
  const file = files.find(({ object }) => object.digest === digest);
  if (!file)
    throw new HttpError(404, "the job's result has no file with that digest", "Its status lists those that it has.");
  return send(file.object, "application/octet-stream", objects, response);
}
