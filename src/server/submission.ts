import type { IncomingMessage } from "node:http";
import { isRecord } from "../steps/all.ts";
import { decodeSaved } from "../text/decode.ts";
import { messageOf } from "../text/errors.ts";
import { suggest } from "../text/suggest.ts";
import { formatSize } from "../text/units.ts";
import { HttpError, type Submission } from "./protocol.ts";

const LARGEST_BODY = 4 << 20;
const DEEPEST = 100;
const FIELDS = ["job", "input", "id", "tagged"];
const SHAPE = 'Send { "job": NAME, "input": … }.';

/** What comes past the limit is dropped unread. The connection stays, so that the client gets to see the refusal. */
function readBody(request: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const refuse = (): void =>
      reject(
        new HttpError(413, `the body is larger than ${formatSize(LARGEST_BODY)}`, "Send the path of a file instead."),
      );
    if (Number(request.headers["content-length"]) > LARGEST_BODY) return refuse();
    const chunks: Buffer[] = [];
    let size = 0;
    request.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > LARGEST_BODY) refuse();
      else chunks.push(chunk);
    });
    request.on("end", () => resolve(Buffer.concat(chunks))).on("error", reject);
  });
}

function isTooDeep(json: string): boolean {
  let [depth, isInText] = [0, false];
  for (let i = 0; i < json.length && depth <= DEEPEST; i++) {
    const char = json[i];
    if (char === "\\") i++;
    else if (char === '"') isInText = !isInText;
    else if (!isInText) depth += Number(char === "{" || char === "[") - Number(char === "}" || char === "]");
  }
  return depth > DEEPEST;
}

export async function readSubmission(request: IncomingMessage): Promise<Submission> {
  const text = decodeSaved(await readBody(request));
  if (isTooDeep(text))
    throw new HttpError(413, `the body is nested more than ${DEEPEST} deep`, "Send a flatter input.");
  let body: unknown;
  try {
    body = JSON.parse(text);
  } catch (error) {
    throw new HttpError(400, `the body is not JSON: ${messageOf(error)}`, SHAPE);
  }
  if (!isRecord(body) || typeof body.job !== "string" || body.job.length > 1000)
    throw new HttpError(400, "the body names no job", SHAPE);
  const unknown = Object.keys(body)
    .find((field) => !FIELDS.includes(field))
    ?.slice(0, 100);
  if (unknown !== undefined)
    throw new HttpError(400, `the body has an unknown field ${JSON.stringify(unknown)}`, suggest(unknown, FIELDS));
  if (body.id !== undefined && (typeof body.id !== "string" || !/^[\w-]{1,100}$/.test(body.id)))
    throw new HttpError(400, "an id must be up to 100 letters, digits, - and _");
  return body as unknown as Submission;
}
