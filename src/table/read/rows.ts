import { kindOf, UserError } from "../../text/errors.ts";
import { canonical } from "../plan/cells.ts";
import type { Fields } from "../plan/types.ts";
import { Records } from "./spool.ts";

/** Spools rows that the user's code made. `of` says whose they are. */
export async function* spoolRows(
  batches: AsyncIterable<unknown> | Iterable<unknown>,
  fields: Fields,
  of: string,
): AsyncGenerator<string> {
  const records = new Records(fields, canonical);
  let number = 0;
  const place = (): string => `row ${number} of ${of}`;
  const lineOf = (row: unknown): string => {
    number++;
    return records.line(row, place);
  };
  for await (const rows of batches) {
    if (typeof rows !== "object" || rows === null || !(Symbol.iterator in rows || Symbol.asyncIterator in rows))
      throw new UserError(`${of} must give a list or a stream of rows, but gave ${kindOf(rows)}`);
    if (Symbol.iterator in rows) for (const row of rows as Iterable<unknown>) yield lineOf(row);
    else for await (const row of rows as AsyncIterable<unknown>) yield lineOf(row);
  }
  records.assertColumns(of, "For no value, write null.");
}
