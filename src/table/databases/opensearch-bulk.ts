import type * as driver from "@opensearch-project/opensearch";
import type { Context } from "../../steps/function.ts";
import type { TableHandle } from "../../store/table-handle.ts";
import { UserError } from "../../text/errors.ts";
import { ATTEMPTS, backOff } from "../../text/retry.ts";
import { counted } from "../../text/units.ts";
import { readTable } from "../duckdb/rows.ts";
import { jsonOf, PAGE } from "./database.ts";
import { patiently, statusOf, TOO_MANY_REQUESTS } from "./opensearch-requests.ts";

const BULK_SIZE = 5 << 20;
const FAILURES_SHOWN = 5;
const FORBIDDEN = 403;

interface Document {
  readonly name: string;
  /** Its two lines of a bulk request. */
  readonly text: string;
}

/** Makes what was written searchable at once. That takes a permission of its own, which many who may write lack. */
async function refresh(client: driver.Client, index: string, context: Context): Promise<void> {
  await patiently(() => client.indices.refresh({ index })).catch((error: unknown) => {
    if (statusOf(error) !== FORBIDDEN) throw error;
    context.log(`${index} may not be refreshed by this user, so searches see the documents after its refresh_interval`);
  });
}

/** Sends documents, again while the server has no room for them. Gives what it says of each that it refuses. */
async function send(client: driver.Client, index: string, documents: readonly Document[]): Promise<string[]> {
  const failures: string[] = [];
  for (let [pending, attempt] = [documents, 1]; pending.length > 0; attempt++) {
    if (attempt > 1) await backOff(attempt);
    const body = pending.map(({ text }) => text).join("") as never;
    const { items } = (await patiently(() => client.bulk({ index, body }))).body;
    pending = pending.filter(({ name }, i) => {
      const { status, error } = items[i]?.index ?? {};
      if (status === TOO_MANY_REQUESTS && attempt < ATTEMPTS) return true;
      if (error) failures.push(`${name}: ${error.reason ?? error.type}`);
      return false;
    });
  }
  return failures;
}

/** Writes all the rows that the server takes, and then fails if it refused any. */
export async function indexRows(
  client: driver.Client,
  data: TableHandle,
  index: string,
  id: string | undefined,
  context: Context,
): Promise<void> {
  const shown: string[] = [];
  let [number, refused, size] = [0, 0, 0];
  let documents: Document[] = [];
  const flush = async (): Promise<void> => {
    const failures = await send(client, index, documents);
    refused += failures.length;
    shown.push(...failures.slice(0, FAILURES_SHOWN - shown.length));
    [documents, size] = [[], 0];
  };
  for await (const rows of readTable(data, true)) {
    for (const row of rows) {
      const _id = id === undefined ? undefined : (row[id] ?? "").toString();
      if (_id === "")
        throw new UserError(`row ${number + 1} has no value in "${id}", which is its id`, {
          hint: "Filter such rows out.",
        });
      const text = `${JSON.stringify({ index: { _id } })}\n${jsonOf({ ...row, _id: undefined })}\n`;
      documents.push({ name: `row ${++number}${_id === undefined ? "" : ` (id ${_id})`}`, text });
      size += text.length;
      if (size >= BULK_SIZE || documents.length >= PAGE) await flush();
    }
  }
  await flush();
  if (number > refused) await refresh(client, index, context);
  if (refused > 0) {
    throw new UserError(`${index} refused ${refused} of ${counted(number, "document")}\n${shown.join("\n")}`, {
      hint: "The others were written. Mend these rows or the index's mapping, and run again.",
    });
  }
}
