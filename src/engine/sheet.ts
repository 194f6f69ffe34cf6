import type { SheetSpec } from "../steps/spec.ts";
import { encoded } from "../store/formats/encoded.ts";
import { FileHandle, readBytes } from "../store/handles.ts";
import { kindOf, UserError } from "../text/errors.ts";
import { formatSize } from "../text/units.ts";

/** A zip, or the compound file that holds an `.xls` or a workbook with a password. */
const WORKBOOK_MARKS = ["504b0304", "d0cf11e0"];

/** The rows of a sample sheet, each checked against the schema if there is one. */
export async function readSheet(file: unknown, { schema, options }: SheetSpec): Promise<unknown[]> {
  if (!(file instanceof FileHandle)) throw new UserError(`sheet needs a File, but was given ${kindOf(file)}`);
  const name = file.relativePath ?? file.name;
  const { LARGEST_SHEET, parseSheet } = await import("../text/sheet.ts");
  if (file.size > LARGEST_SHEET) {
    throw new UserError(
      `a sheet can be at most ${formatSize(LARGEST_SHEET)}, and ${name} is ${formatSize(file.size)}`,
      {
        hint: "Read it with file(), a line at a time.",
      },
    );
  }
  const bytes = await encoded(() => readBytes(file.bytes)).bytes();
  const wanted = schema
    ? await (await import("../text/schema/columns.ts")).columnsOf(schema)
    : { names: [], required: [] };
  const sheet = WORKBOOK_MARKS.includes(Buffer.from(bytes.subarray(0, 4)).toString("hex"))
    ? await (await import("../text/xlsx/workbook.ts")).parseWorkbook(bytes, name, wanted, options.worksheet)
    : await parseSheet(bytes, name, wanted);
  if (!schema) return sheet.rows.map(({ cells }) => cells);
  return (await import("../text/schema/rows.ts")).typedRows(sheet, schema, options);
}
