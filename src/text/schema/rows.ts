import type { StandardSchemaV1 } from "@standard-schema/spec";
import { UserError } from "../errors.ts";
import type { Sheet, SheetRow } from "../sheet.ts";
import { Ambiguous, type Conventions, hintAtShortYear } from "../spellings.ts";
import { nearest } from "../suggest.ts";
import { columnOf } from "./columns.ts";
import { guessesAt, type Kind, Respelling, type Spelling } from "./respelling.ts";

/*
 * A Standard Schema does not say which columns are numbers or dates, so a first pass learns it from what the schema
 * does. A column is one if the schema refuses a cell but takes it respelt, or if it hands every cell to `Number` or to
 * `Date`, which misread `1.234` and `01.02.2024` without a word. Text, and what the schema parses in a way of its own,
 * is never touched.
 */

type Cells = SheetRow["cells"];
type Issue = StandardSchemaV1.Issue;

interface Outcome {
  /** As the schema last saw them. */
  readonly cells: Cells;
  readonly value?: unknown;
  /** Set if the row was refused. */
  readonly issue?: Issue;
  /** The columns that were refused until they were respelt. */
  readonly cured?: ReadonlyMap<string, Kind>;
}

const MISFIT: Issue = { message: "the row does not fit the schema" };

/** Checks a row, and offers other spellings of the cells that are refused. */
async function attempt(
  schema: StandardSchemaV1,
  given: Cells,
  spellingsAt: (column: string) => Spelling[],
): Promise<Outcome> {
  let [cells, result] = [given, await schema["~standard"].validate(given)];
  if (!result.issues) return { cells, value: result.value };
  const cured = new Map<string, Kind>();
  const telling = new Map<string | undefined, Issue>();
  const tries = new Map<string, number>();
  while (result.issues) {
    const before = cells;
    for (const [column, issue] of new Map(result.issues.toReversed().map((each) => [columnOf(each), each]))) {
      const tried = column === undefined ? 0 : (tries.get(column) ?? 0);
      // For 1,5 it says more that 1.5 is too large than that 1,5 is no number.
      if (tried === 0 || (tried === 1 && Number.isNaN(Number(given[column ?? ""])))) telling.set(column, issue);
      if (column === undefined) continue;
      const next = spellingsAt(column)[tried];
      cured.delete(column);
      if (!next) continue;
      tries.set(column, tried + 1);
      cured.set(column, next.kind);
      cells = { ...cells, [column]: next.text };
    }
    if (cells === before) return { cells, cured, issue: telling.get(columnOf(result.issues[0] ?? MISFIT)) ?? MISFIT };
    result = await schema["~standard"].validate(cells);
  }
  return { cells, cured, value: result.value };
}

/** Whether a row's value has a cell just as `Number` or `Date` reads it. A transform may have renamed its column. */
function isCoerced({ cells, value }: Outcome, column: string, kind: Kind): boolean {
  if (typeof value !== "object" || value === null) return false;
  const text = cells[column] ?? "";
  const renamed = (): unknown[] =>
    Object.entries(value).flatMap(([key, part]) => (Object.hasOwn(cells, key) ? [] : [part]));
  return (column in value ? [Reflect.get(value, column)] : renamed()).some((part) =>
    kind === "number" ? Object.is(part, Number(text)) : part instanceof Date && Object.is(+part, Date.parse(text)),
  );
}

async function coercionOf(
  schema: StandardSchemaV1,
  rows: readonly SheetRow[],
  outcomes: readonly Outcome[],
  column: string,
): Promise<Kind | undefined> {
  const isTelling = ({ cells, issue }: Outcome): boolean => !issue && /\d/.test(cells[column] ?? "");
  const isAlways = (kind: Kind): boolean => outcomes.every((each) => !isTelling(each) || isCoerced(each, column, kind));
  const at = outcomes.findIndex(isTelling);
  const [row, outcome] = [rows[at], outcomes[at]];
  if (!row || !outcome) return undefined;
  if (isAlways("number")) return "number";
  if (!isAlways("date")) return undefined;
  // A parser of the user's own may agree with `Date` on these cells, and yet not know ISO 8601.
  const moment = new Date(outcome.cells[column] ?? "").toJSON();
  if (moment === null) return "date";
  const probe = await attempt(schema, { ...outcome.cells, [column]: moment }, () => []).catch(() => undefined);
  return probe && isCoerced(probe, column, "date") ? "date" : undefined;
}

const SHORT_YEAR = /^\d\d?([./-])(\d\d?)\1\d\d(?!\d)/;

/**
 * `Date` takes a spreadsheet's day number for a year. And it takes the month of 01/02/24 to come first, which is safe
 * only where the column or the user says so.
 */
function checkYears(rows: readonly SheetRow[], column: string, name: string, { dateOrder }: Conventions): void {
  const serial = rows.find(({ cells }) => /^\d{5}([.,]\d+)?$/.test(cells[column] ?? ""));
  if (serial) {
    throw new UserError(`column ${column}: "${serial.cells[column]}" is a spreadsheet's number for a day, not a date`, {
      place: `${name}:${serial.line}`,
      hint: "Format the column as dates, and save it again.",
    });
  }
  const short = rows.filter(({ cells }) => SHORT_YEAR.test(cells[column] ?? ""));
  const showsMonthFirst = ({ cells }: SheetRow): boolean => Number(SHORT_YEAR.exec(cells[column] ?? "")?.[2]) > 12;
  if (!short[0] || (dateOrder ? dateOrder === "mdy" : short.some(showsMonthFirst))) return;
  throw new UserError(`column ${column}: "${short[0].cells[column]}" does not show which part is the year`, {
    place: `${name}:${short[0].line}`,
    hint: "Write years with four digits.",
  });
}

/** Each row as the schema gives it, with decimal commas, grouped digits and the usual spellings of dates understood. */
export async function typedRows(sheet: Sheet, schema: StandardSchemaV1, conventions: Conventions): Promise<unknown[]> {
  const { rows, title: name } = sheet;
  const outcomes: Outcome[] = [];
  for (const row of rows) {
    const outcome = await attempt(schema, row.cells, (column) => guessesAt(row, column));
    if (outcome.issue && isHopeless(row, outcome.issue)) throw refusal(outcome.issue, row, name);
    outcomes.push(outcome);
  }
  const coerced = new Map<string, Kind>();
  for (const column of Object.keys(rows[0]?.cells ?? {})) {
    const kind = await coercionOf(schema, rows, outcomes, column);
    if (kind) coerced.set(column, kind);
    if (kind === "date") checkYears(rows, column, name, conventions);
  }
  const kinds = new Map(coerced);
  for (const { cured = [] } of outcomes)
    for (const [column, kind] of cured) kinds.set(column, kinds.get(column) ?? kind);
  const respelling = new Respelling(sheet, kinds, conventions);

  const values: unknown[] = [];
  for (const [i, row] of rows.entries()) {
    const spellingsAt = (column: string): Spelling[] => {
      try {
        return respelling.at(row, column);
      } catch (error) {
        if (!(error instanceof Ambiguous)) throw error;
        throw new UserError(`column ${column}: ${error.message}`, { place: `${name}:${row.line}`, hint: error.hint });
      }
    };
    let { cells } = row;
    for (const column of coerced.keys()) {
      const [best] = spellingsAt(column);
      if (best && best.text !== cells[column]) cells = { ...cells, [column]: best.text };
    }
    const first = outcomes[i] as Outcome;
    const { issue, value } = cells === first.cells ? first : await attempt(schema, cells, spellingsAt);
    if (issue) throw refusal(kinds.has(columnOf(issue) ?? "") ? issue : (first.issue ?? issue), row, name);
    values.push(value);
  }
  return values;
}

/** No spelling mends a column that is missing, or a row that has no number or date to respell. */
function isHopeless(row: SheetRow, issue: Issue): boolean {
  const column = columnOf(issue);
  if (column !== undefined && !Object.hasOwn(row.cells, column)) return true;
  return Object.keys(row.cells).every((each) => guessesAt(row, each).length === 0);
}

function refusal(issue: Issue, { cells, line }: SheetRow, name: string): UserError {
  const [column, place] = [columnOf(issue), `${name}:${line}`];
  if (column === undefined) return new UserError(issue.message, { place });
  if (Object.hasOwn(cells, column))
    return new UserError(`column ${column} holds ${JSON.stringify(cells[column])}: ${issue.message}`, {
      place,
      hint: hintAtShortYear(cells[column] ?? ""),
    });
  const near = nearest(column, Object.keys(cells));
  return new UserError(`there is no column "${column}"`, {
    place,
    hint: near ? `Is it "${near}"? Rename that one.` : `The header has: ${Object.keys(cells).join(", ")}.`,
  });
}
