import { parseDuration } from "../text/units.ts";

const AMOUNT = /^\s*(\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)\s*([A-Za-z]*)\s*$/;
const DURATIONS: readonly (readonly [RegExp, number])[] = [
  [/^(ns|nanos?|nanoseconds?)$/, 1e-6],
  [/^(us|micros?|microseconds?)$/, 1e-3],
  [/^(|ms|millis?|milliseconds?)$/, 1],
  [/^(s|seconds?)$/, 1e3],
  [/^(m|minutes?)$/, 6e4],
  [/^(h|hours?)$/, 36e5],
  [/^(d|days?)$/, 864e5],
];
const PREFIXES = [
  "kilo kibi",
  "mega mebi",
  "giga gibi",
  "tera tebi",
  "peta pebi",
  "exa exbi",
  "zetta zebi",
  "yotta yobi",
];

/** In milliseconds. `1h30m`, as a pipeline writes it, is read too. */
export function durationOf(text: string): number | undefined {
  const [, amount, unit] = AMOUNT.exec(text) ?? [];
  const [, factor] = DURATIONS.find(([names]) => unit !== undefined && names.test(unit)) ?? [];
  return factor === undefined ? parseDuration(text) : Number(amount) * factor;
}

/** In bytes. In HOCON `1G` and `1GiB` are powers of 1024, and `1GB` one of 1000. */
export function sizeOf(text: string): number | undefined {
  const [, amount, unit] = AMOUNT.exec(text) ?? [];
  if (unit === undefined) return undefined;
  if (/^(|b|bytes?)$/i.test(unit)) return Number(amount);
  for (const [i, names] of PREFIXES.entries()) {
    const [decimal, binary] = names.split(" ");
    if (new RegExp(`^(${names[0]}b|${decimal}bytes?)$`, "i").test(unit))
      return Math.ceil(Number(amount) * 1000 ** (i + 1));
    if (new RegExp(`^(${names[0]}(ib?)?|${binary}bytes?)$`, "i").test(unit))
      return Math.ceil(Number(amount) * 1024 ** (i + 1));
  }
  return undefined;
}
