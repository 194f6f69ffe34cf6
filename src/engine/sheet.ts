import type { StandardSchemaV1 } from "@standard-schema/spec";
import { encoded } from "../store/formats/encoded.ts";
import { FileHandle, readBytes } from "../store/handles.ts";
import { kindOf, UserError } from "../text/errors.ts";
import { parseSheet } from "../text/sheet.ts";
import { nearest } from "../text/suggest.ts";
import { formatSize } from "../text/units.ts";

const LARGEST_SHEET = 64 << 20;

/** The rows of a sample sheet, each checked against the schema if there is one. */
export async function readSheet(file: unknown, schema: StandardSchemaV1 | undefined): Promise<unknown[]> {
  if (!(file instanceof FileHandle)) throw new UserError(`sheet needs a File, but was given ${kindOf(file)}`);
  const name = file.relativePath ?? file.name;
  if (file.size > LARGEST_SHEET) {
    throw new UserError(
      `a sheet can be at most ${formatSize(LARGEST_SHEET)}, and ${name} is ${formatSize(file.size)}`,
      {
        hint: "Read it with file(), a line at a time.",
      },
    );
  }
  const rows: unknown[] = [];
  for (const { line, cells } of await parseSheet(await encoded(() => readBytes(file.bytes)).bytes(), name)) {
    const checked = schema ? await schema["~standard"].validate(cells) : { value: cells };
    if (checked.issues) throw refusal(checked.issues[0], cells, `${name}:${line}`);
    rows.push(checked.value);
  }
  return rows;
}

function refusal(issue: StandardSchemaV1.Issue | undefined, cells: Record<string, string>, place: string): UserError {
  const first = issue?.path?.[0];
  if (first === undefined) return new UserError(issue?.message ?? "the row does not fit the schema", { place });
  const column = String(typeof first === "object" ? first.key : first);
  if (Object.hasOwn(cells, column)) {
    return new UserError(`column ${column} holds ${JSON.stringify(cells[column])}: ${issue?.message}`, { place });
  }
  const near = nearest(column, Object.keys(cells));
  return new UserError(`there is no column "${column}"`, {
    place,
    hint: near ? `Is it "${near}"? Rename that one.` : `The header has: ${Object.keys(cells).join(", ")}.`,
  });
}
