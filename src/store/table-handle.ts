import { inspect } from "node:util";
import { digestOf } from "../keys/digest.ts";
import { type Identity, plainIdentity } from "../keys/identity.ts";
import type { Bytes } from "./bytes.ts";
import { DirHandle, type Placer } from "./handles.ts";
import type { TableFacts } from "./record.ts";

type Rows = Record<string, unknown>[];

/** A table that has been computed: to a command a folder of Parquet files, and to a function also a stream of rows. */
export class TableHandle extends DirHandle implements AsyncIterable<Record<string, unknown>> {
  /** Set by `headrace/table`, which every pipeline that has a table has imported. */
  static read: (table: TableHandle) => AsyncIterable<Rows>;

  readonly facts: TableFacts;

  /** Whatever the engine called the parts, they are numbered here, so that only their order and bytes count. */
  constructor(parts: readonly Bytes[], facts: TableFacts, place: Placer) {
    const entries = parts.map((bytes, i) => ({ path: `part-${String(i).padStart(6, "0")}.parquet`, bytes }));
    super("table.parquet", undefined, { entries, empty: [] }, place);
    this.facts = facts;
  }

  get schema(): Record<string, string> {
    return Object.fromEntries(this.facts.columns);
  }

  get rowCount(): number {
    return this.facts.rowCount;
  }

  override get identity(): Identity {
    return plainIdentity(
      digestOf(
        "table",
        this.facts.columns,
        this.allBytes().map(({ digest }) => digest),
      ),
    );
  }

  batches(): AsyncIterable<Rows> {
    return TableHandle.read(this);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Record<string, unknown>> {
    for await (const rows of this.batches()) for (const row of rows) yield row;
  }

  override [inspect.custom](): string {
    return `Table(${this.rowCount} rows)`;
  }
}
