import { createRequire } from "node:module";
import { join } from "node:path";
import { attemptOf } from "../../executors/run-function.ts";
import { STANDS_FOR, type StandIn } from "../../keys/identity.ts";
import type { Context } from "../../steps/function.ts";
import type { File } from "../../steps/handles.ts";
import { Step, toStep } from "../../steps/step.ts";
import type { FileHandle } from "../../store/handles.ts";
import { Lost } from "../../store/objects.ts";
import type { TableHandle } from "../../store/table-handle.ts";
import { codeOf, kindOf, messageOf, UserError } from "../../text/errors.ts";
import type { Site } from "../../text/site.ts";
import { pathsIn } from "../compute.ts";
import { quoted } from "../duckdb/dialect.ts";
import { DuckDbEngine } from "../duckdb/engine.ts";
import { refusal } from "../plan/refusal.ts";
import { type Fields, readSchema } from "../plan/types.ts";
import { builtInSpec, headingOf, scanOfSpool, spoolFile, type TableOptions } from "../steps.ts";
import { relationOf, Table } from "../table.ts";

/** How many rows are asked for at a time. */
export const PAGE = 5000;

/** One use of a database. */
interface Call {
  readonly name: string;
  readonly site: Site;
  readonly options: TableOptions;
  /** The options that are the connector's own. They are part of the key. */
  readonly own: Readonly<Record<string, unknown>>;
}

interface Read extends Call {
  readonly schema: unknown;
  /** Each may be a step. */
  readonly values: readonly unknown[] | undefined;
  /** The order that the user asked for is the table's. Rows that come in any are sorted, so as to give the same result. */
  readonly order: "asked" | "steady" | "any";
  /** Gives the lines of a spool. */
  rows(fields: Fields, values: unknown[], context: Context): AsyncIterable<string>;
}

/** A driver is the user's own package, so it is looked for from the pipeline first. */
export function driverOf<T>(name: string, context: Context): T {
  for (const from of [join(attemptOf(context).services.root, "pipeline.js"), import.meta.url]) {
    try {
      return createRequire(from)(name) as T;
    } catch (error) {
      if (codeOf(error) !== "MODULE_NOT_FOUND") throw error;
    }
  }
  throw new UserError(`the driver ${name} is not installed`, { hint: `Run: npm install ${name}` });
}

export function textOption(value: unknown, option: string, of: string): string {
  if (typeof value === "string" && value !== "") return value;
  throw refusal(`${option} of ${of} must be text, but is ${value === "" ? "empty" : kindOf(value)}`);
}

/** A URL without its user and password, and with only those parameters that say where the data is. */
export function placeOfUrl(url: string): string {
  const [base = "", query] = url.replace(/\/\/.*@/s, "//").split(/\?(.*)/s);
  const kept = [...new URLSearchParams(query)].filter(([name]) =>
    /^(host|port|db|dbname|database|options)$/.test(name),
  );
  return kept.length === 0 ? base : `${base}?${new URLSearchParams(kept)}`;
}

/** The passwords and tokens in a driver's options, and in its URLs. */
function secretsIn(value: unknown, key = "", depth = 0): string[] {
  if (typeof value === "object" && value !== null && depth < 4)
    return Object.entries(value).flatMap(([name, member]) => secretsIn(member, name, depth + 1));
  if (typeof value !== "string") return [];
  if (/pass|secret|token|key/i.test(key)) return [value];
  const inUrl = /\/\/[^:/]*:(.*)@|[?&]password=([^&]*)/s.exec(value)?.slice(1).find(Boolean);
  return inUrl ? [inUrl, new URLSearchParams(`a=${inUrl}`).get("a") ?? ""] : [];
}

async function sortedLines(file: FileHandle, context: Context): Promise<File> {
  const engine = await DuckDbEngine.start(attemptOf(context), pathsIn(context));
  try {
    const from = await engine.open({ format: "lines", files: [file.bytes], columns: [["value", "string"]] });
    await engine.run(
      `COPY (FROM ${from} ORDER BY value) TO ${quoted(`${context.dir}/sorted.jsonl`)} (FORMAT csv, HEADER false, QUOTE '', ESCAPE '')`,
    );
    return context.file("sorted.jsonl");
  } finally {
    await engine.close();
  }
}

/** What the connectors share. A database's place is in keys and messages, and its credentials are in neither. */
export abstract class Database implements StandIn {
  readonly #place: string;
  readonly #secrets: readonly string[];
  readonly #connection: unknown;

  constructor(place: string, connection: unknown) {
    this.#place = place;
    this.#connection = connection;
    this.#secrets = secretsIn(connection).filter((secret) => secret.length > 2);
  }

  [STANDS_FOR](): unknown[] {
    return [this.#place];
  }

  async #explaining<T>(action: string, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof UserError || error instanceof Lost) throw error;
      const said = this.#secrets.reduce(
        (text, secret) => text.replaceAll(secret, "<secret>"),
        messageOf(error) || (codeOf(error) ?? ""),
      );
      throw new UserError(`cannot ${action} ${this.#place}: ${said}`, {
        hint: "Check the address, the credentials and what is asked of it.",
      });
    }
  }

  #specOf(
    { name, options, site, own }: Call,
    inputs: Record<string, Step<unknown>>,
    question: unknown,
    run: Parameters<typeof builtInSpec>[3],
  ): ReturnType<typeof builtInSpec> {
    const heading = headingOf(name, { cache: "refresh", ...options }, site, [...Object.keys(own), "values"]);
    const plan = JSON.stringify([this.#place, question, own]);
    return builtInSpec(heading, inputs, { plan: () => plan, access: this.#connection }, run);
  }

  protected source<S>(read: Read): Table<S> {
    const { values = [], site } = read;
    const fields = readSchema(read.schema);
    if (!Array.isArray(values)) throw refusal(`values of ${read.name} must be a list, but is ${kindOf(values)}`);
    const inputs = Object.fromEntries(values.map((value, i) => [`value ${i + 1}`, toStep(value)]));
    const spec = this.#specOf(read, inputs, fields, (given, context) =>
      this.#explaining("read from", async () => {
        const file = await spoolFile(read.rows(fields, Object.values(given), context), context);
        return read.order !== "any" || file.size === 0 ? file : sortedLines(file, context);
      }),
    );
    return new Table(scanOfSpool(spec, fields, read.order === "asked"), site);
  }

  /** The step gives the number of rows that it wrote. */
  protected sink(
    call: Call,
    source: unknown,
    write: (table: TableHandle, fields: Fields, context: Context) => Promise<void>,
  ): Step<number> {
    const { fields } = relationOf(source, call.name);
    return new Step(
      this.#specOf(call, { table: source as Step<unknown> }, "write", async ({ table }, context) => {
        await this.#explaining("write to", () => write(table as TableHandle, fields, context));
        return (table as TableHandle).rowCount;
      }),
    );
  }
}

/** JSON of rows that were read with exact times. What a JSON number cannot hold goes as text. */
export function jsonOf(value: unknown): string {
  return JSON.stringify(value, (_, cell: unknown) =>
    typeof cell === "bigint" || (typeof cell === "number" && !Number.isFinite(cell)) ? String(cell) : cell,
  );
}

/** An identifier of SQL or CQL. */
export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** `schema.table`, or a table alone. */
export function qualified(name: string): string {
  return name.split(".").map(identifier).join(".");
}
