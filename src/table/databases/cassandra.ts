import type * as driver from "cassandra-driver";
import type { Context } from "../../steps/function.ts";
import type { Step } from "../../steps/step.ts";
import { mapFinding } from "../../store/objects.ts";
import type { TableHandle } from "../../store/table-handle.ts";
import { retrying } from "../../text/retry.ts";
import { callerOf } from "../../text/site.ts";
import { canonicalLoosely } from "../plan/cells.ts";
import type { Fields, Schema } from "../plan/types.ts";
import { spoolLine } from "../read/spool.ts";
import type { TableOptions } from "../steps.ts";
import type { Table } from "../table.ts";
import type { Flat } from "../typing.ts";
import { Database, driverOf, identifier, PAGE, qualified, textOption } from "./database.ts";

/** The options of the `cassandra-driver` package's `Client`. */
type Connection = Readonly<Record<string, unknown>>;

const WRITES_AT_ONCE = 64;
/** The protocol's codes for replicas that did not answer a write or a read in time. */
const TIME_OUTS: readonly unknown[] = [0x1100, 0x1200];

/** Whether replicas were too slow, or the coordinator on every host that was tried. */
function isTimeOut(error: unknown): boolean {
  const { code, name, innerErrors } = Object(error) as { code?: unknown; name?: string; innerErrors?: object };
  return (
    TIME_OUTS.includes(code) || name === "OperationTimedOutError" || Object.values(innerErrors ?? {}).some(isTimeOut)
  );
}

/** The driver gives up on nearly every time-out, though reading a page or inserting a row twice does no harm. */
function execute(
  client: driver.Client,
  query: string,
  values: readonly unknown[],
  options?: driver.QueryOptions,
): Promise<driver.types.ResultSet> {
  return retrying(() => client.execute(query, values.map(sendable), options), isTimeOut);
}

/** The driver has classes of its own for dates, decimals and ids, which all know their text. */
function plain(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(plain);
  const hasText = typeof value === "object" && value !== null && !(value instanceof Date) && !Buffer.isBuffer(value);
  return hasText && value.toString !== Object.prototype.toString ? String(value) : value;
}

/** The driver takes a long integer as text. */
function sendable(value: unknown): unknown {
  return Array.isArray(value) ? value.map(sendable) : typeof value === "bigint" ? String(value) : value;
}

class Cassandra extends Database {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    const { contactPoints = "", protocolOptions, keyspace = "", cloud } = (connection ?? {}) as driver.ClientOptions;
    const port = protocolOptions?.port ? `:${protocolOptions.port}` : "";
    super(`cassandra://${cloud?.secureConnectBundle ?? contactPoints}${port}/${keyspace}`, connection);
    this.#connection = connection;
  }

  #client(context: Context): driver.Client {
    const { Client, types } = driverOf<typeof driver>("cassandra-driver", context);
    const { queryOptions } = this.#connection as driver.ClientOptions;
    const client = new Client({
      ...this.#connection,
      // With the driver's default, a read may come from a replica that lacks the latest writes.
      queryOptions: {
        consistency: types.consistencies.localQuorum,
        isIdempotent: true,
        ...queryOptions,
        prepare: true,
      },
    });
    context.signal.addEventListener("abort", () => void client.shutdown());
    return client;
  }

  async *#rows(
    name: string,
    query: string,
    fields: Fields,
    values: unknown[],
    context: Context,
  ): AsyncGenerator<string> {
    const client = this.#client(context);
    let pageState: string | undefined;
    let number = 0;
    try {
      do {
        const page = await execute(client, query, values, { fetchSize: PAGE, pageState });
        const place = (): string => `row ${number} of ${name}`;
        const lineOf = (row: driver.types.Row): string => {
          number++;
          return spoolLine(fields, (column, type) => canonicalLoosely(plain(row[column]), type), place);
        };
        yield page.rows.map(lineOf).join("");
        pageState = page.pageState;
      } while (pageState);
    } finally {
      await client.shutdown();
    }
  }

  /** The schema's columns of a table. In `where`, each `?` stands for one of `values`, which may be steps. */
  read<const S extends Schema>(
    name: string,
    schema: S,
    options: TableOptions & { readonly table: string; readonly where?: string; readonly values?: readonly unknown[] },
  ): Table<Flat<S>> {
    const [table, where] = [textOption(options?.table, "table", name), options.where];
    const queryOf = (fields: Fields): string =>
      `SELECT ${fields.map(([column]) => identifier(column)).join(", ")} FROM ${qualified(table)}${where ? ` WHERE ${where}` : ""}`;
    return this.source({
      name,
      schema,
      options,
      site: callerOf(Cassandra.prototype.read),
      own: { table, where },
      values: options.values,
      order: "steady",
      rows: (fields, values, context) => this.#rows(name, queryOf(fields), fields, values, context),
    });
  }

  async #insert(data: TableHandle, fields: Fields, table: string, context: Context): Promise<void> {
    const insert = `INSERT INTO ${qualified(table)} (${fields.map(([name]) => identifier(name)).join(", ")}) VALUES (${fields.map(() => "?").join(", ")})`;
    const client = this.#client(context);
    try {
      for await (const rows of data.batches())
        await mapFinding(
          rows,
          (row) =>
            execute(
              client,
              insert,
              fields.map(([name]) => row[name]),
            ),
          WRITES_AT_ONCE,
        );
    } finally {
      await client.shutdown();
    }
  }

  /** Inserts the rows into a table that exists, in the place of those with the same primary keys. */
  write<S>(name: string, rows: Table<S>, options: TableOptions & { readonly table: string }): Step<number> {
    const table = textOption(options?.table, "table", name);
    const call = { name, options, site: callerOf(Cassandra.prototype.write), own: { table } };
    return this.sink(call, rows, (data, fields, context) => this.#insert(data, fields, table, context));
  }
}

/**
 * A Cassandra cluster. It needs the package `cassandra-driver`.
 *
 * @example
 * cassandra({ contactPoints: ["db1"], localDataCenter: "datacenter1" })
 */
export function cassandra(connection: Connection): Cassandra {
  return new Cassandra(connection);
}
