import { buffer } from "node:stream/consumers";
import yazl from "yazl";

/** A part is text, bytes or a stream. */
export function zipOf(parts) {
  const zip = new yazl.ZipFile();
  for (const [name, content] of Object.entries(parts)) {
    if (content.pipe) zip.addReadStream(content, name, { compressionLevel: 1 });
    else zip.addBuffer(Buffer.from(content), name);
  }
  zip.end();
  return buffer(zip.outputStream);
}

const links = (list) =>
  `<Relationships>${list
    .map(([kind, target], i) => `<Relationship Id="r${i}" Type="http://example.org/${kind}" Target="${target}"/>`)
    .join("")}</Relationships>`;

/** Text becomes an inline string and a number a number, but text that starts with `<c` is a cell's own XML. */
function cellOf(value) {
  if (typeof value === "number") return `<c><v>${value}</v></c>`;
  return value.startsWith("<c") ? value : `<c t="inlineStr"><is><t>${value}</t></is></c>`;
}

/**
 * An `.xlsx` file with the rows of each worksheet, which is hidden if its name starts with a dot. Style n has the
 * format `formats[n - 1]`: a pattern, or the number of one that is built in. `parts` replace what is made here.
 */
export function workbook(sheets, { strings = [], formats = [], is1904 = false, parts = {} } = {}) {
  const names = Object.keys(sheets);
  const listed = names.map(
    (name, i) => `<sheet name="${name}" r:id="r${i}"${name[0] === "." ? ' state="hidden"' : ""}/>`,
  );
  const patterns = formats.map((code, i) => `<numFmt numFmtId="${164 + i}" formatCode='${code}'/>`);
  const styles = formats.map((code, i) => `<xf numFmtId="${typeof code === "number" ? code : 164 + i}"/>`);
  const xmlOf = (rows) => rows.map((row) => `<row>${row.map(cellOf).join("")}</row>`).join("");
  return zipOf({
    "_rels/.rels": links([["officeDocument", "xl/workbook.xml"]]),
    "xl/workbook.xml": `<workbook><workbookPr date1904="${is1904}"/><sheets>${listed.join("")}</sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": links([
      ...names.map((_, i) => ["worksheet", `sheet${i}.xml`]),
      ["sharedStrings", "/xl/strings.xml"],
      ["styles", "styles.xml"],
    ]),
    "xl/strings.xml": `<sst>${strings.map((xml) => `<si>${xml}</si>`).join("")}</sst>`,
    "xl/styles.xml": `<styleSheet><numFmts>${patterns.join("")}</numFmts><cellXfs><xf/>${styles.join("")}</cellXfs></styleSheet>`,
    ...Object.fromEntries(
      names.map((name, i) => [
        `xl/sheet${i}.xml`,
        `<worksheet><sheetData>${xmlOf(sheets[name])}</sheetData></worksheet>`,
      ]),
    ),
    ...parts,
  });
}
