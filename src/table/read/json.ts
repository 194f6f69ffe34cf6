import { messageOf, UserError } from "../../text/errors.ts";
import { canonicalLoosely } from "../plan/cells.ts";
import type { Scan } from "../plan/relation.ts";
import { digitsOf, type Fields, itemOf } from "../plan/types.ts";
import { itemsOf } from "./json-list.ts";
import { Records } from "./spool.ts";
import type { TextFile } from "./text-file.ts";

const STRING_OR_LONG_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|(-?\d[\d.]{15,}(?:[eE][+-]?\d+)?)/g;

/** A number with more digits than a double has comes as text, so that a bigint or a decimal loses none. */
export function parseExactly(text: string): unknown {
  return JSON.parse(
    /\d[\d.]{15}/.test(text)
      ? text.replace(STRING_OR_LONG_NUMBER, (all, number?: string) => (number ? `"${number}"` : all))
      : text,
  );
}

function parsed(text: string, place: () => string): unknown {
  try {
    return parseExactly(text);
  } catch (error) {
    throw new UserError(`this is not JSON: ${messageOf(error)}`, {
      place: place(),
      hint: "Write one whole object on each line.",
    });
  }
}

const isList = (head: string): boolean => /^\s*\[\s*[{\]]/.test(head);

export async function* spoolJson(
  files: readonly TextFile[],
  fields: Fields,
  { optional }: Scan["options"],
): AsyncGenerator<string> {
  const records = new Records(fields, canonicalLoosely, optional);
  for (const file of files) {
    if (isList(await file.head())) {
      let count = 0;
      const place = (): string => `${file.name}, item ${count}`;
      for await (const items of itemsOf(file.texts(), file.name)) {
        let spooled = "";
        for (const item of items) {
          count++;
          spooled += records.line(parsed(item, place), place);
        }
        yield spooled;
      }
      continue;
    }
    let number = 0;
    const place = (): string => `${file.name}:${number}`;
    for await (const lines of file.lines()) {
      let spooled = "";
      for (const line of lines)
        if (++number > 0 && line.trim() !== "") spooled += records.line(parsed(line, place), place);
      yield spooled;
    }
  }
  records.assertColumns(files[0]?.name ?? "", "If it may be missing, list it in the option optional.");
}

/** Whether an engine would read these files as {@link spoolJson} does, as far as their first lines tell. */
export async function isRegularJson(
  files: readonly TextFile[],
  fields: Fields,
  { optional }: Scan["options"],
): Promise<boolean> {
  // DuckDB takes a fraction through a double.
  if (fields.some(([, type]) => (digitsOf(itemOf(type) ?? type)?.[0] ?? 0) > 15)) return false;
  const records = new Records(fields, canonicalLoosely, optional);
  for (const [i, file] of files.entries()) {
    const head = await file.head();
    if (isList(head)) return false;
    for (const [at, line] of (i === 0 || !records.hasAllColumns ? head : "").split("\n").entries()) {
      const place = (): string => `${file.name}:${at + 1}`;
      if (line.trim() !== "") records.line(parsed(line, place), place);
    }
  }
  return records.hasAllColumns;
}
