import { messageOf, UserError } from "../errors.ts";
import { headerWith, loosely } from "../header.ts";
import { recordsOf, type Sheet, type Wanted } from "../sheet.ts";
import { suggest } from "../suggest.ts";
import { Archive, type Link } from "./archive.ts";
import { type Grid, readGrid, readStrings } from "./cells.ts";
import { readStyles } from "./numbers.ts";

interface Worksheet {
  readonly name: string;
  readonly part: string;
  readonly isHidden: boolean;
}

interface Chosen extends Grid {
  /** What messages call it: `plates.xlsx[March]`. */
  readonly title: string;
}

function unreadable(problem: string, place: string): UserError {
  return new UserError(problem, { place, hint: "Save it as .xlsx or as CSV." });
}

/** The rows of one worksheet: the one that is named, or else the only visible one that has rows and the wanted columns. */
export async function parseWorkbook(
  bytes: Uint8Array,
  name: string,
  wanted: Wanted,
  worksheet: string | undefined,
): Promise<Sheet> {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (buffer.toString("latin1", 0, 2) !== "PK") {
    throw buffer.includes("EncryptedPackage", 0, "utf16le")
      ? new UserError("the workbook has a password", { place: name, hint: "Save a copy without one." })
      : unreadable("this is in Excel's old .xls format, which cannot be read", name);
  }
  const { rows, title, uncomputed } = await choose(buffer, name, wanted, worksheet).catch((error: unknown) => {
    if (error instanceof UserError) throw error;
    throw new UserError(`the workbook cannot be read: ${messageOf(error)}`, {
      place: name,
      hint: "Check that it was copied whole, or open it in a spreadsheet program and save it again.",
      cause: error,
    });
  });
  if (uncomputed) throw uncomputed;
  return { rows: recordsOf(rows, title, wanted), title };
}

async function choose(bytes: Buffer, name: string, { required }: Wanted, given: string | undefined): Promise<Chosen> {
  const archive = await Archive.open(bytes, name);
  const main = await mainPartOf(archive, name);
  const links = await archive.linksOf(main);
  const { worksheets, is1904, isUncomputed } = await contentsOf(archive, main, links);
  if (worksheets.length === 0) throw unreadable("this file has no worksheet", name);
  const candidates =
    given === undefined ? worksheets.filter(({ isHidden }) => !isHidden) : [named(worksheets, given, name)];
  const partOf = (kind: string): string | undefined =>
    links.find((link) => link.kind === kind && archive.has(link.part))?.part;
  const shared = {
    strings: await readStrings(archive, partOf("sharedStrings"), name),
    isUncomputed,
    styleAt: await readStyles(archive, partOf("styles"), is1904),
  };
  const [filled, fitting]: [string[], string[]] = [[], []];
  let chosen: Chosen = { rows: [], uncomputed: undefined, title: name };
  for (const { name: own, part } of candidates) {
    const title = worksheets.length > 1 ? `${name}[${own}]` : name;
    const grid = await readGrid(archive, part, shared, title);
    if (grid.rows.length === 0 && !grid.uncomputed) continue;
    const fits = headerWith(grid.rows, required) >= 0;
    if (fitting.length === 0) chosen = { ...grid, title };
    filled.push(own);
    if (fits) fitting.push(own);
  }
  if (fitting.length === 1 || filled.length <= 1) return chosen;
  const problem =
    fitting.length > 0
      ? "several worksheets could be meant"
      : `no worksheet has all of the columns ${required.join(", ")}`;
  const names = (fitting.length > 0 ? fitting : filled).map((each) => JSON.stringify(each));
  throw new UserError(problem, { place: name, hint: `Say which, with the option worksheet: ${names.join(" or ")}.` });
}

async function mainPartOf(archive: Archive, name: string): Promise<string> {
  const main = (await archive.linksOf("")).find(({ kind }) => kind === "officeDocument")?.part;
  if (main?.endsWith(".bin")) throw unreadable("this is in Excel's binary .xlsb format, which cannot be read", name);
  if (main !== undefined) return main;
  throw unreadable(
    archive.has("content.xml")
      ? "this is in the OpenDocument format (.ods), which cannot be read"
      : "this is a zip, but not an .xlsx workbook",
    name,
  );
}

async function contentsOf(
  archive: Archive,
  main: string,
  links: readonly Link[],
): Promise<{ worksheets: Worksheet[]; is1904: boolean; isUncomputed: boolean }> {
  const parts = new Map(links.filter(({ kind }) => kind === "worksheet").map(({ id, part }) => [id, part]));
  const contents = { worksheets: [] as Worksheet[], is1904: false, isUncomputed: false };
  await archive.visit(main, {
    open(element, attributes, parent) {
      if (element === "workbookPr" && parent === "workbook")
        contents.is1904 = /^(1|true)$/.test(attributes.date1904 ?? "");
      if (element === "calcPr") contents.isUncomputed = /^(1|true)$/.test(attributes.fullCalcOnLoad ?? "");
      if (element !== "sheet") return;
      const id = Object.entries(attributes).find(([key]) => key.endsWith(":id"))?.[1];
      const { name = "", state = "visible" } = attributes;
      const part = parts.get(id);
      parts.delete(id);
      if (part !== undefined) contents.worksheets.push({ name, part, isHidden: state !== "visible" });
    },
  });
  return contents;
}

function named(worksheets: readonly Worksheet[], given: string, place: string): Worksheet {
  const found =
    worksheets.find(({ name }) => name === given) ?? worksheets.find(({ name }) => loosely(name) === loosely(given));
  if (found) return found;
  throw new UserError(`there is no worksheet "${given}"`, {
    place,
    hint: suggest(
      given,
      worksheets.map(({ name }) => name),
    ),
  });
}
