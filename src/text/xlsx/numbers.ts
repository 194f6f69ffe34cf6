import { format, getFormatDateInfo, getFormatFromId, getFormatInfo, isValidFormat } from "numfmt";
import type { Archive } from "./archive.ts";

/*
 * A workbook holds dates and padded ids as numbers, and only a cell's format tells them apart. A format that rounds,
 * groups digits or adds a unit is for the eye, so the number is given without it.
 */

/** The text of a number in one style, or nothing if it is a plain number. */
export type Style = (value: number) => string | undefined;

/** Excel has room for 65,490 styles, and for formats of 255 characters. */
const MOST = { styles: 1_000_000, characters: 1000 };
/** The days from 1900's epoch to that of 1904, which old Macs used. */
const EPOCH_1904 = 1462;
const DAY = 86_400_000;

const plain: Style = () => undefined;

/** Excel keeps 15 digits, so the further ones of a fraction are the noise of binary arithmetic. */
export function plainText(value: number): string {
  return String(Number.isSafeInteger(value) ? value : Number(value.toPrecision(15)));
}

function dateStyle(pattern: string, is1904: boolean): Style {
  const { year, month, day, hours, minutes, seconds } = getFormatDateInfo(pattern);
  // The minutes of mm:ss are reported as a month.
  const hasDay = year || day || (month && !seconds);
  return (value) => {
    const time = Math.round(value * DAY) % DAY;
    const clock = time % 1000 === 0 ? "hh:mm:ss" : "hh:mm:ss.000";
    // A format may hide the day of a moment. Over a year's worth of hours is a duration only if it says so.
    if (!hasDay && (value < 366 || /\[[hms]/i.test(pattern)))
      return format(value < 1 ? clock : clock.replace("hh", "[hh]"), value);
    const hasTime = time !== 0 && (hours || minutes || seconds);
    const serial = (hasTime ? value : Math.floor(Math.round(value * DAY) / DAY)) + (is1904 ? EPOCH_1904 : 0);
    return format(hasTime || hours ? `yyyy-mm-dd"T"${clock}` : "yyyy-mm-dd", serial);
  };
}

function styleOf(pattern: string, is1904: boolean): Style {
  if (pattern.length > MOST.characters || !isValidFormat(pattern)) return plain;
  const { isDate, type, maxDecimals, grouped } = getFormatInfo(pattern);
  if (isDate) return dateStyle(pattern, is1904);
  const digits = pattern.replace(/"[^"]*"|\\.|\[[^\]]*\]/g, "").split(";", 1)[0] ?? "";
  const pads = /0.*0/.test(digits) && maxDecimals === 0 && !grouped && !/percent|scientific|fraction/.test(type);
  return pads ? (value) => (Number.isInteger(value) ? format(pattern, value).trim() : undefined) : plain;
}

/** The formats from 27 to 36 and from 50 to 58 are dates, but for two times, and only East Asian locales spell them. */
function builtIn(id: number): string {
  if (id === 32 || id === 33) return "hh:mm:ss";
  return (id >= 27 && id <= 36) || (id >= 50 && id <= 58) ? "yyyy-mm-dd" : getFormatFromId(id) || "General";
}

/** Gives the style that a cell names by its number. */
export async function readStyles(
  archive: Archive,
  part: string | undefined,
  is1904: boolean,
): Promise<(index: number) => Style> {
  const patterns = new Map<number, string>();
  const ids: number[] = [];
  if (part !== undefined) {
    await archive.visit(part, {
      open(name, { numFmtId = "0", formatCode = "" }, parent) {
        if (name === "numFmt" && parent === "numFmts") patterns.set(Number(numFmtId), formatCode);
        if (name === "xf" && parent === "cellXfs") ids.push(Number(numFmtId));
        if (ids.length + patterns.size > MOST.styles)
          throw new Error(`it has more than the limit of ${MOST.styles} styles`);
      },
    });
  }
  const styles = new Map<number, Style>();
  return (index) => {
    const id = ids[index] ?? 0;
    const style = styles.get(id) ?? styleOf(patterns.get(id) ?? builtIn(id), is1904);
    styles.set(id, style);
    return style;
  };
}
