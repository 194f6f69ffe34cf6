import { unescape as unescaped } from "node:querystring";
import type pg from "pg";
import type { Context } from "../../steps/function.ts";
import type { Step } from "../../steps/step.ts";
import type { TableHandle } from "../../store/table-handle.ts";
import { UserError } from "../../text/errors.ts";
import { callerOf } from "../../text/site.ts";
import { suggest } from "../../text/suggest.ts";
import { readTable } from "../duckdb/rows.ts";
import { canonicalLoosely } from "../plan/cells.ts";
import { refusal } from "../plan/refusal.ts";
import { type DataType, type Fields, itemOf, type Schema } from "../plan/types.ts";
import { spoolLine } from "../read/spool.ts";
import type { TableOptions } from "../steps.ts";
import type { Table } from "../table.ts";
import type { Flat } from "../typing.ts";
import { Database, driverOf, identifier, jsonOf, PAGE, placeOfUrl, qualified, textOption } from "./database.ts";

/** A connection string, or the options of the `pg` package's `Client`. What is left out comes from `PGHOST` and the like. */
type Connection = string | Readonly<Record<string, unknown>> | undefined;

const TYPES: Readonly<Record<string, string>> = {
  int: "integer",
  double: "double precision",
  string: "text",
  timestamp: "timestamptz",
};
const LONGEST_NAME = 63;
const TEXT_ARRAY = 1009;
/** Without their lengths, to which a cast would cut text silently. */
const COLUMN_TYPES =
  "SELECT attname::text, format_type(atttypid, -1) FROM pg_attribute WHERE attrelid = to_regclass($1)";

function typeSql(type: DataType): string {
  const item = itemOf(type);
  return item ? `${typeSql(item)}[]` : (TYPES[type] ?? type);
}

/** As the driver chooses it: unless one is named, the database is the one that is called after the user. */
function defaultDatabase(user: unknown): string {
  return process.env.PGDATABASE || String(user || process.env.PGUSER || process.env.USER || "");
}

/** The place of a connection string, with what the driver takes from elsewhere because the string leaves it out. */
function placeOfString(url: string): string {
  const [base = "", query] = placeOfUrl(url).split(/\?(.*)/s);
  const kept = new URLSearchParams(query);
  // The other forms are those of a socket: `socket:/folder?db=name` and `/folder name`.
  const [, origin, host, port, name] = /^((?!socket:)[\w+]+:\/\/([^/]*?)(:\d+)?)(?:\/(.*))?$/s.exec(base) ?? [];
  const left = {
    host: origin && !host && process.env.PGHOST,
    port: !port && process.env.PGPORT,
    options: process.env.PGOPTIONS,
  };
  for (const [key, value] of Object.entries(left)) if (value && !kept.has(key)) kept.set(key, value);
  const user = new URLSearchParams(url.split("?")[1]).get("user") || /\/\/([^:/]*)(?::.*)?@/s.exec(url)?.[1];
  const database = defaultDatabase(user && unescaped(user));
  if (!origin && !kept.has("db") && !base.includes(" ")) kept.set("db", database);
  return `${origin && !name ? `${origin}/${database}` : base}${kept.size > 0 ? `?${kept}` : ""}`;
}

function placeOf(connection: Connection): string {
  const given = typeof connection === "string" ? { connectionString: connection } : (connection ?? {});
  if (typeof given.connectionString === "string") return placeOfString(given.connectionString);
  const {
    host = process.env.PGHOST ?? "localhost",
    port = process.env.PGPORT ?? 5432,
    options = process.env.PGOPTIONS,
  } = given;
  return `postgres://${host}:${port}/${given.database || defaultDatabase(given.user)}${options ? `?options=${options}` : ""}`;
}

/** Whether a query has an ORDER BY that is in no parentheses. */
function isOrdered(query: string): boolean {
  let outer = query;
  for (let before = ""; before !== outer; outer = outer.replace(/\([^()]*\)/g, " ")) before = outer;
  return /\border\s+by\b/i.test(outer);
}

class Postgres extends Database {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    super(placeOf(connection), [connection, { password: process.env.PGPASSWORD }]);
    this.#connection = connection;
  }

  /** Begins a transaction. Whoever ends the client without a commit rolls it back. */
  async #begin(context: Context, mode: string): Promise<pg.Client> {
    const given = typeof this.#connection === "string" ? { connectionString: this.#connection } : this.#connection;
    const client = new (driverOf<typeof pg>("pg", context).Client)({ connectionTimeoutMillis: 30_000, ...given });
    // The query that is under way reports a lost connection too.
    client.on("error", () => {});
    context.signal.addEventListener("abort", () => void client.end());
    try {
      await client.connect();
      await client.query(
        `BEGIN ${mode}; SET LOCAL DateStyle = ISO; SET LOCAL TimeZone = 'UTC'; SET LOCAL extra_float_digits = 3`,
      );
      return client;
    } catch (error) {
      await client.end();
      throw error;
    }
  }

  async *#rows(
    name: string,
    query: string,
    fields: Fields,
    values: unknown[],
    context: Context,
  ): AsyncGenerator<string> {
    const client = await this.#begin(context, "READ ONLY");
    const parseList = driverOf<typeof pg>("pg", context).types.getTypeParser(TEXT_ARRAY as never) as (
      text: string,
    ) => unknown;
    // Every value comes as PostgreSQL's own text, which loses no digit.
    const types = { getTypeParser: () => (text: string) => text };
    try {
      await client.query({
        text: `DECLARE headrace NO SCROLL CURSOR FOR ${query}`,
        values,
        queryMode: "extended",
      } as pg.QueryConfig);
      for (let number = 0, more = true; more; ) {
        const page = await client.query<(string | null)[]>({
          text: `FETCH ${PAGE} FROM headrace`,
          rowMode: "array",
          types,
        });
        const names = page.fields.map((field) => field.name);
        const positions = fields.map(([column]) => {
          if (names.includes(column)) return names.indexOf(column);
          throw new UserError(`the query of ${name} has no column "${column}"`, { hint: suggest(column, names) });
        });
        const lines = page.rows.map((row) => {
          number++;
          const cellOf = (_: string, type: DataType, i: number): ReturnType<typeof canonicalLoosely> => {
            const text = row[positions[i] as number];
            return canonicalLoosely(itemOf(type) && text?.startsWith("{") ? parseList(text) : text, type);
          };
          return spoolLine(fields, cellOf, () => `row ${number} of ${name}`);
        });
        yield lines.join("");
        more = page.rows.length === PAGE;
      }
    } finally {
      await client.end();
    }
  }

  /**
   * The rows of a query, in which `$1` stands for the first of `values`. Each value may be a step.
   *
   * @example
   * shop.read("orders", { id: "bigint" }, { query: "SELECT id FROM orders WHERE day = $1", values: [param("day", "")] })
   */
  read<const S extends Schema>(
    name: string,
    schema: S,
    options: TableOptions & { readonly query: string; readonly values?: readonly unknown[] },
  ): Table<Flat<S>> {
    const query = textOption(options?.query, "query", name).replace(/;\s*$/, "");
    return this.source({
      name,
      schema,
      options,
      site: callerOf(Postgres.prototype.read),
      own: { query },
      values: options.values,
      order: isOrdered(query) ? "asked" : "any",
      rows: (fields, values, context) => this.#rows(name, query, fields, values, context),
    });
  }

  async #insert(
    data: TableHandle,
    fields: Fields,
    table: string,
    isReplaced: boolean,
    context: Context,
  ): Promise<void> {
    const long = [...table.split("."), ...fields.map(([name]) => name)].find(
      (name) => Buffer.byteLength(name) > LONGEST_NAME,
    );
    if (long)
      throw new UserError(`"${long}" is longer than the ${LONGEST_NAME} bytes that a name may have in PostgreSQL`, {
        hint: "Rename it.",
      });
    const columns = fields.map(([name, type]) => `${identifier(name)} ${typeSql(type)}`).join(", ");
    const names = fields.map(([name]) => identifier(name)).join(", ");
    const client = await this.#begin(context, "");
    try {
      const { rows } = await client.query("SELECT to_regclass($1) AS found", [qualified(table)]);
      if (rows[0]?.found === null) await client.query(`CREATE TABLE ${qualified(table)} (${columns})`);
      else if (isReplaced) await client.query(`TRUNCATE ${qualified(table)}`);
      const types = new Map(
        (await client.query<[string, string]>({ text: COLUMN_TYPES, values: [qualified(table)], rowMode: "array" }))
          .rows,
      );
      // Text becomes a uuid, an enum or JSON only by a cast.
      const cells = fields.map(([name, type]) =>
        type.startsWith("string") && types.has(name)
          ? `CAST(${identifier(name)} AS ${types.get(name)})`
          : identifier(name),
      );
      const insert = `INSERT INTO ${qualified(table)} (${names}) SELECT ${cells.join(", ")} FROM json_to_recordset($1) AS given (${columns})`;
      for await (const batch of readTable(data, true)) await client.query(insert, [jsonOf(batch)]);
      context.signal.throwIfAborted();
      await client.query("COMMIT");
    } finally {
      await client.end();
    }
  }

  /** Writes all the rows in one transaction, in the place of the old ones or after them. It makes the table if there is none. */
  write<S>(
    name: string,
    rows: Table<S>,
    options: TableOptions & { readonly table: string; readonly mode: "replace" | "append" },
  ): Step<number> {
    const [table, mode] = [textOption(options?.table, "table", name), options.mode];
    if (mode !== "replace" && mode !== "append") throw refusal(`mode of ${name} must be "replace" or "append"`);
    const call = { name, options, site: callerOf(Postgres.prototype.write), own: { table, mode } };
    return this.sink(call, rows, (data, fields, context) =>
      this.#insert(data, fields, table, mode === "replace", context),
    );
  }
}

/** A PostgreSQL database. It needs the package `pg`. */
export function postgres(connection?: Connection): Postgres {
  return new Postgres(connection);
}
