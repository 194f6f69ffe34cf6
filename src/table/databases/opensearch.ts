import type * as driver from "@opensearch-project/opensearch";
import { isRecord } from "../../steps/all.ts";
import type { Context } from "../../steps/function.ts";
import type { Step } from "../../steps/step.ts";
import type { TableHandle } from "../../store/table-handle.ts";
import { callerOf } from "../../text/site.ts";
import { counted } from "../../text/units.ts";
import { canonicalLoosely } from "../plan/cells.ts";
import { refusal } from "../plan/refusal.ts";
import { type Fields, itemOf, namesOf, type Schema, typeOf } from "../plan/types.ts";
import { parseExactly } from "../read/json.ts";
import { Records } from "../read/spool.ts";
import type { TableOptions } from "../steps.ts";
import { relationOf, type Table } from "../table.ts";
import type { Flat } from "../typing.ts";
import { Database, driverOf, jsonOf, placeOfUrl, textOption } from "./database.ts";
import { indexRows } from "./opensearch-bulk.ts";
import { patiently } from "./opensearch-requests.ts";

/** A URL, or the options of the `@opensearch-project/opensearch` package's `Client`. */
type Connection = string | Readonly<Record<string, unknown>>;

const PACKAGE = "@opensearch-project/opensearch";
const SCROLL_TIME = "5m";
/** A scroll keeps the page size that it began with, so that is judged from a few documents beforehand. */
const PAGES = { sample: 10, bytes: 16 << 20, documents: 1000 };

interface Page {
  readonly _scroll_id: string;
  readonly timed_out: boolean;
  readonly _shards: { readonly failed: number };
  readonly hits: {
    readonly total?: { readonly value: number };
    readonly hits: readonly { readonly _id: string; readonly _source?: object }[];
  };
}

interface Search {
  readonly index: string;
  readonly optional?: readonly string[] | undefined;
  readonly pageSize?: number | undefined;
}

async function pageOf(request: () => Promise<{ body: unknown }>): Promise<Page> {
  return (await patiently(request)).body as Page;
}

function pageSizeFor({ hits }: Page): number {
  const largest = Math.max(1, ...hits.hits.map((hit) => jsonOf(hit).length));
  return Math.max(1, Math.min(PAGES.documents, Math.floor(PAGES.bytes / largest)));
}

/** A field of an inner object goes by its path, as in a query: `user.name`. Through a list, that gives all the values. */
function flattened(source: object): Record<string, unknown> {
  const found = new Map<string, unknown>();
  const visit = (value: unknown, path: string, isListed: boolean): void => {
    if (Array.isArray(value)) for (const item of value) visit(item, path, true);
    if (!isRecord(value)) return;
    for (const [key, member] of Object.entries(value)) {
      const name = path + key;
      if (isListed) {
        const earlier = found.get(name) ?? [];
        const values: unknown[] = Array.isArray(earlier) ? earlier : [earlier];
        for (const item of [member].flat()) values.push(item);
        found.set(name, values);
      } else found.set(name, member);
      visit(member, `${name}.`, isListed);
    }
  };
  visit(source, "", false);
  return Object.fromEntries(found);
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
    { index, optional, pageSize }: Search,
    query: unknown,
    fields: Fields,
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
    const search = (size: number, more: object): Promise<Page> => {
      const body = { query, size, sort: ["_doc"], _source: namesOf(fields) } as never;
      // By default, a shard that is not assigned is passed over, and does not count as failed.
      return pageOf(() => client.search({ index, body, allow_partial_search_results: false, ...more }));
    };
    let page: Page | undefined;
    try {
      const size = pageSize ?? pageSizeFor(await search(PAGES.sample, { track_total_hits: false }));
      page = await search(size, { scroll: SCROLL_TIME });
      let unread = Number(page.hits.total?.value ?? 0);
      for (;;) {
        if (page.timed_out || page._shards.failed > 0) throw new Error("some shards did not answer");
        if (page.hits.hits.length === 0) break;
        yield page.hits.hits
          .map(({ _id, _source }) =>
            records.line({ ...flattened(_source ?? {}), _id }, () => `document ${_id} of ${name}`),
          )
          .join("");
        unread -= page.hits.hits.length;
        const body: { scroll_id: string; scroll: string } = { scroll_id: page._scroll_id, scroll: SCROLL_TIME };
        page = await pageOf(() => client.scroll({ body }));
      }
      // A request that was turned away may have moved the scroll on all the same.
      if (unread > 0) throw new Error(`the scroll skipped ${counted(unread, "document")}`);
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
      /** How many documents are fetched at a time. By default, that follows from the size of the first few. */
      readonly pageSize?: number;
    },
  ): Table<Flat<S>> {
    const [index, { optional, pageSize }] = [textOption(options?.index, "index", name), options];
    if (pageSize !== undefined && !(Number.isInteger(pageSize) && pageSize > 0))
      throw refusal(`pageSize of ${name} must be a whole number, 1 or more`);
    return this.source({
      name,
      schema,
      options,
      site: callerOf(OpenSearch.prototype.read),
      own: { index, optional, query: undefined, pageSize: undefined },
      values: [options.query ?? { match_all: {} }],
      order: "any",
      rows: (fields, [query], context) => this.#rows(name, { index, optional, pageSize }, query, fields, context),
    });
  }

  async #index(data: TableHandle, index: string, id: string | undefined, context: Context): Promise<void> {
    const client = this.#client(context);
    try {
      await indexRows(client, data, index, id, context);
    } finally {
      await client.close();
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
