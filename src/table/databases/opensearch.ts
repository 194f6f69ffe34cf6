import type * as driver from "@opensearch-project/opensearch";
import { isRecord } from "../../steps/all.ts";
import type { Context } from "../../steps/function.ts";
import type { Step } from "../../steps/step.ts";
import type { TableHandle } from "../../store/table-handle.ts";
import { UserError } from "../../text/errors.ts";
import { ATTEMPTS, backOff } from "../../text/retry.ts";
import { callerOf } from "../../text/site.ts";
import { counted } from "../../text/units.ts";
import { readTable } from "../duckdb/rows.ts";
import { canonicalLoosely } from "../plan/cells.ts";
import { type Fields, itemOf, namesOf, type Schema, typeOf } from "../plan/types.ts";
import { parseExactly } from "../read/json.ts";
import { Records } from "../read/spool.ts";
import type { TableOptions } from "../steps.ts";
import { relationOf, type Table } from "../table.ts";
import type { Flat } from "../typing.ts";
import { Database, driverOf, jsonOf, PAGE, placeOfUrl, textOption } from "./database.ts";

/** A URL, or the options of the `@opensearch-project/opensearch` package's `Client`. */
type Connection = string | Readonly<Record<string, unknown>>;

const PACKAGE = "@opensearch-project/opensearch";
const SCROLL_TIME = "5m";
const BULK_SIZE = 5 << 20;
const FAILURES_SHOWN = 5;
const TOO_MANY_REQUESTS = 429;

interface Page {
  readonly _scroll_id: string;
  readonly timed_out: boolean;
  readonly _shards: { readonly failed: number };
  readonly hits: { readonly hits: readonly { readonly _id: string; readonly _source?: object }[] };
}

interface Document {
  readonly name: string;
  /** Its two lines of a bulk request. */
  readonly text: string;
}

/** Sends documents, again while the server has no room for them. Gives what it says of each that it refuses. */
async function send(client: driver.Client, index: string, documents: readonly Document[]): Promise<string[]> {
  const failures: string[] = [];
  for (let [pending, attempt] = [documents, 1]; pending.length > 0; attempt++) {
    if (attempt > 1) await backOff(attempt);
    const { items } = (await client.bulk({ index, body: pending.map(({ text }) => text).join("") as never })).body;
    pending = pending.filter(({ name }, i) => {
      const { status, error } = items[i]?.index ?? {};
      if (status === TOO_MANY_REQUESTS && attempt < ATTEMPTS) return true;
      if (error) failures.push(`${name}: ${error.reason ?? error.type}`);
      return false;
    });
  }
  return failures;
}

/** A field of an inner object goes by its path, as in a query: `user.name`. */
function flattened(source: object, prefix = ""): Record<string, unknown> {
  const entries = Object.entries(source).flatMap(([key, value]: [string, unknown]) => [
    [prefix + key, value],
    ...(isRecord(value) ? Object.entries(flattened(value, `${prefix}${key}.`)) : []),
  ]);
  return Object.fromEntries(entries);
}

class OpenSearch extends Database {
  readonly #options: Readonly<Record<string, unknown>>;

  constructor(connection: Connection) {
    const options = typeof connection === "string" ? { node: connection } : (connection ?? {});
    const nodes = [options.node ?? options.nodes ?? []]
      .flat()
      .map((node) => placeOfUrl(String(Object(node).url ?? node)));
    super(nodes.join(), options);
    this.#options = options;
  }

  /** A request that is repeated may skip a page of a scroll, or index a document twice. */
  #client(context: Context): driver.Client {
    const { Client, Serializer } = driverOf<typeof driver>(PACKAGE, context);
    class Exact extends Serializer {
      override deserialize(json: string): unknown {
        return parseExactly(json);
      }
    }
    const client = new Client({ requestTimeout: 120_000, ...this.#options, maxRetries: 0, Serializer: Exact });
    context.signal.addEventListener("abort", () => void client.close());
    return client;
  }

  async *#rows(
    name: string,
    index: string,
    query: unknown,
    fields: Fields,
    optional: readonly string[] | undefined,
    context: Context,
  ): AsyncGenerator<string> {
    const client = this.#client(context);
    // Any field may hold one value or a list of them.
    const records = new Records(
      fields,
      (value, type) =>
        canonicalLoosely(itemOf(type) && value !== null && !Array.isArray(value) ? [value] : value, type),
      optional,
    );
    const body = { query, size: PAGE, sort: ["_doc"], _source: namesOf(fields) } as never;
    let page: Page | undefined;
    try {
      page = (await client.search({ index, scroll: SCROLL_TIME, body })).body as unknown as Page;
      for (;;) {
        if (page.timed_out || page._shards.failed > 0) throw new Error("some shards did not answer");
        if (page.hits.hits.length === 0) break;
        yield page.hits.hits
          .map(({ _id, _source }) =>
            records.line({ ...flattened(_source ?? {}), _id }, () => `document ${_id} of ${name}`),
          )
          .join("");
        page = (await client.scroll({ body: { scroll_id: page._scroll_id, scroll: SCROLL_TIME } }))
          .body as unknown as Page;
      }
      records.assertColumns(name, "If it may be missing, list it in the option optional.");
    } finally {
      // The server forgets it anyway, after a while.
      if (page) await client.clearScroll({ body: { scroll_id: [page._scroll_id] } }).catch(() => {});
      await client.close();
    }
  }

  /** The documents that match a query, which may be a step. A column named `_id` has their ids. */
  read<const S extends Schema>(
    name: string,
    schema: S,
    options: TableOptions & {
      readonly index: string;
      readonly query?: object;
      readonly optional?: readonly (keyof S & string)[];
    },
  ): Table<Flat<S>> {
    const [index, { optional }] = [textOption(options?.index, "index", name), options];
    return this.source({
      name,
      schema,
      options,
      site: callerOf(OpenSearch.prototype.read),
      own: { index, optional, query: undefined },
      values: [options.query ?? { match_all: {} }],
      order: "any",
      rows: (fields, [query], context) => this.#rows(name, index, query, fields, optional, context),
    });
  }

  async #index(data: TableHandle, index: string, id: string | undefined, context: Context): Promise<void> {
    const client = this.#client(context);
    const shown: string[] = [];
    let [number, refused, size] = [0, 0, 0];
    let documents: Document[] = [];
    const flush = async (): Promise<void> => {
      const failures = await send(client, index, documents);
      refused += failures.length;
      shown.push(...failures.slice(0, FAILURES_SHOWN - shown.length));
      [documents, size] = [[], 0];
    };
    try {
      for await (const rows of readTable(data, true)) {
        for (const row of rows) {
          const _id = id === undefined ? undefined : (row[id] ?? "").toString();
          if (_id === "")
            throw new UserError(`row ${number + 1} has no value in "${id}", which is its id`, {
              hint: "Filter such rows out.",
            });
          const text = `${JSON.stringify({ index: { _id } })}\n${jsonOf({ ...row, _id: undefined })}\n`;
          documents.push({ name: `row ${++number}${_id === undefined ? "" : ` (id ${_id})`}`, text });
          size += text.length;
          if (size >= BULK_SIZE || documents.length >= PAGE) await flush();
        }
      }
      await flush();
      if (number > refused) await client.indices.refresh({ index });
    } finally {
      await client.close();
    }
    if (refused > 0) {
      throw new UserError(`${index} refused ${refused} of ${counted(number, "document")}\n${shown.join("\n")}`, {
        hint: "The others were written. Mend these rows or the index's mapping, and run again.",
      });
    }
  }

  /** Indexes each row as a document. With `id`, that column names it, so that writing again replaces it. */
  write<S>(
    name: string,
    rows: Table<S>,
    options: TableOptions & { readonly index: string; readonly id?: keyof S & string },
  ): Step<number> {
    const [index, { id }] = [textOption(options?.index, "index", name), options];
    if (id !== undefined) typeOf(id, relationOf(rows, name).fields);
    const call = { name, options, site: callerOf(OpenSearch.prototype.write), own: { index, id } };
    return this.sink(call, rows, (data, _, context) => this.#index(data, index, id, context));
  }
}

/** An OpenSearch cluster. It needs the package `@opensearch-project/opensearch`. */
export function openSearch(connection: Connection): OpenSearch {
  return new OpenSearch(connection);
}
