import { types } from "node:util";
import { isAsyncIterable } from "../../steps/format.ts";
import { Step } from "../../steps/step.ts";
import { kindOf, UserError } from "../../text/errors.ts";
import { type Handle, isHandle } from "../handles.ts";

/*
 * The default format is JSON. What JSON cannot hold is an object with one key that starts with `$`, and a user's
 * object of that shape is wrapped so that it cannot be mistaken for one. Files and folders are numbers into a table
 * that stands in the step's record, where gc and look-ups can see it without reading the value.
 */

const DEEPEST = 1000;

/** How values that JSON cannot hold are treated. */
export type Dialect =
  /** Tagged, so that every value comes back as it was. */
  | "exact"
  /** Tagged, but what JSON can hold is never wrapped. For people to read. */
  | "readable"
  /** Refused. */
  | "strict";

class Tagger {
  readonly #dialect: Dialect;
  readonly #handles: Handle[] | undefined;
  readonly #path: (string | number)[] = [];

  constructor(dialect: Dialect, handles: Handle[] | undefined) {
    this.#dialect = dialect;
    this.#handles = handles;
  }

  #refusal(what: string, hint: string): UserError {
    const keys = this.#path
      .slice(0, 8)
      .map((key) => (/^[A-Za-z_]\w*$/.test(`${key}`) ? `.${key}` : `[${JSON.stringify(key)}]`));
    return new UserError(`cannot store ${what}${keys.length > 0 ? `, found at value${keys.join("")}` : ""}`, { hint });
  }

  #tag(value: unknown, tag: string, content: unknown): unknown {
    if (this.#dialect !== "strict") return { [tag]: content };
    throw this.#refusal(
      `${typeof value === "number" ? value : kindOf(value)} as JSON`,
      "The default format can store it.",
    );
  }

  #below(key: string | number, value: unknown): unknown {
    if (this.#path.push(key) > DEEPEST) {
      throw this.#refusal(`a value that holds itself or is nested over ${DEEPEST} deep`, "Return a flatter value.");
    }
    const tagged = this.tag(value);
    this.#path.pop();
    return tagged;
  }

  #pairs(entries: Iterable<readonly [unknown, unknown]>): unknown[] {
    return Array.from(entries, ([key, value], i) => [
      this.#below(i, key),
      this.#below(typeof key === "string" ? key : i, value),
    ]);
  }

  tag(value: unknown): unknown {
    if (typeof value === "string" || typeof value === "boolean" || value === null) return value;
    if (typeof value === "number") {
      if (Object.is(value, -0) && this.#dialect === "exact") return { $number: "-0" };
      return Number.isFinite(value) ? value : this.#tag(value, "$number", String(value));
    }
    if (value === undefined) return this.#tag(value, "$undefined", true);
    if (typeof value === "bigint") return this.#tag(value, "$bigint", String(value));

    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype === Array.prototype) return Array.from(value as unknown[], (item, i) => this.#below(i, item));
    if ((prototype === Object.prototype || prototype === null) && !isAsyncIterable(value))
      return this.#record(value, prototype);
    if (prototype === Date.prototype) return this.#tag(value, "$date", (value as Date).toJSON());
    if (prototype === Map.prototype) return this.#tag(value, "$map", this.#pairs(value as Map<unknown, unknown>));
    if (prototype === Set.prototype) return this.#tag(value, "$set", this.tag([...(value as Set<unknown>)]));
    if (types.isUint8Array(value)) {
      const base64 = Buffer.from(value.buffer, value.byteOffset, value.length).toString("base64");
      return this.#tag(value, Buffer.isBuffer(value) ? "$buffer" : "$bytes", base64);
    }
    if (isHandle(value) && this.#handles) return this.#tag(value, "$handle", this.#handles.push(value) - 1);
    throw this.#refusal(isAsyncIterable(value) ? "a stream inside another value" : kindOf(value), hintFor(value));
  }

  #record(value: object, prototype: unknown): unknown {
    const entries = Object.entries(value);
    if (
      this.#dialect === "exact" &&
      (prototype === null || (entries.length === 1 && entries[0]?.[0].startsWith("$")))
    ) {
      return { [prototype === null ? "$bare" : "$object"]: this.#pairs(entries) };
    }
    const kept = this.#dialect === "exact" ? entries : entries.filter(([, item]) => item !== undefined);
    for (const entry of kept) entry[1] = this.#below(entry[0], entry[1]);
    return Object.fromEntries(kept);
  }
}

function hintFor(value: unknown): string {
  if (value instanceof Step) return "To build steps from a value, use flatMap.";
  if (types.isPromise(value)) return "Await it before you return it.";
  if (types.isGeneratorObject(value) && !isAsyncIterable(value))
    return "Make it an async generator, which is streamed.";
  if (isAsyncIterable(value)) return "Return the stream by itself, from a step of its own.";
  return 'Return plain data, give the step a format, or set cache: "ephemeral".';
}

/** Writes a value as JSON. The files and folders in it are appended to `handles`, and refused without one. */
export function stringify(value: unknown, dialect: Dialect, handles?: Handle[], indent?: number): string {
  const tagged = new Tagger(dialect, handles).tag(value);
  try {
    return JSON.stringify(tagged, undefined, indent);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new UserError("cannot store a value of over 512 MB in one piece", {
      hint: "Return an async iterable of its parts, which is streamed, or a file.",
    });
  }
}

/** Reads what the `exact` dialect wrote. */
export function parse(text: string, handles: readonly Handle[]): unknown {
  const value: unknown = JSON.parse(text);
  return text.includes('{"$') ? revive(value, handles) : value;
}

function revive(value: unknown, handles: readonly Handle[]): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => revive(item, handles));
  const entries: [string, unknown][] = Object.entries(value);
  const [tag = "", raw] = (entries.length === 1 && entries[0]) || [];
  if (!tag.startsWith("$")) return Object.fromEntries(entries.map(([key, item]) => [key, revive(item, handles)]));
  const pairs = revive(raw, handles) as [string, unknown][];
  switch (tag) {
    case "$undefined":
      return undefined;
    case "$number":
      return Number(raw);
    case "$bigint":
      return BigInt(raw as string);
    case "$date":
      return new Date((raw as string | null) ?? Number.NaN);
    case "$map":
      return new Map(pairs);
    case "$set":
      return new Set(pairs);
    case "$object":
      return Object.fromEntries(pairs);
    case "$bare":
      return Object.setPrototypeOf(Object.fromEntries(pairs), null);
    case "$buffer":
      return Buffer.from(raw as string, "base64");
    case "$bytes":
      return new Uint8Array(Buffer.from(raw as string, "base64"));
    case "$handle":
      return handles[raw as number];
    default:
      throw new UserError(`a stored value has the unknown tag ${tag}`, { hint: "Upgrade Headrace." });
  }
}
