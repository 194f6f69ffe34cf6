import type { Digest } from "../keys/digest.ts";
import { digestInName, Lost, mapFinding } from "../store/objects.ts";
import { type RunNode, type RunRecord, stepsOf, titleOfNode, upstreamOf } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";
import { withReader } from "../table/duckdb/instance.ts";
import { parquetSql } from "../table/duckdb/rows.ts";

export interface Difference {
  readonly name: string;
  readonly label: string | null;
  readonly reason: string;
}

interface Side {
  readonly record: RunRecord;
  readonly store: Store;
}

function contentOf({ outputs = [] }: RunNode): string {
  return JSON.stringify(outputs.map(({ name, part, path }) => [name, part, digestInName(path)]));
}

async function rowsSql({ outputs = [] }: RunNode, { objects }: Store): Promise<string> {
  return parquetSql(
    await mapFinding(outputs, ({ path, size }) => objects.locate({ path, size, digest: digestInName(path) as Digest })),
  );
}

/** Engines write the same rows in different orders and parts. */
async function hasSameRows(before: RunNode, after: RunNode, stores: readonly [Store, Store]): Promise<boolean> {
  const shapeOf = ({ table }: RunNode): string => JSON.stringify([table?.columns, table?.rowCount]);
  if (shapeOf(before) !== shapeOf(after) || before.table?.rowCount === 0) return shapeOf(before) === shapeOf(after);
  const sql = `SELECT 1 FROM (SELECT * FROM ${await rowsSql(before, stores[0])} EXCEPT ALL SELECT * FROM ${await rowsSql(after, stores[1])}) LIMIT 1`;
  return withReader(async (connection) => (await connection.runAndReadAll(sql)).currentRowCount === 0);
}

async function reasonOf(
  before: RunNode,
  after: RunNode | undefined,
  stores: readonly [Store, Store],
): Promise<string | undefined> {
  if (after?.record === undefined) return after?.status === "failed" ? "it failed" : "it has no result this time";
  if (contentOf(before) === contentOf(after)) return undefined;
  const cause = before.key === after.key ? "" : ", and so does what it was made from";
  if (!before.table) return `its bytes differ${cause}`;
  try {
    return (await hasSameRows(before, after, stores)) ? undefined : `its rows differ${cause}`;
  } catch (error) {
    if (error instanceof Lost) return "its bytes differ, and its earlier rows are gone from the store";
    throw error;
  }
}

/** The value of a `map` or an ephemeral step has no record, so it is compared by the JSON that was laid out for it. */
function unstoredDifferences(
  { targets, nodes, texts = {} }: RunRecord,
  repeat: RunRecord,
  differing: ReadonlySet<RunNode>,
): Difference[] {
  const changed = new Set(
    Object.entries(texts).flatMap(([digest, id]) => (repeat.texts?.[digest] === undefined ? id : [])),
  );
  return Object.entries(targets).flatMap(([name, id]) => {
    const node = nodes[id];
    if (!node || !changed.has(id) || node.record !== undefined) return [];
    const isExplained = upstreamOf(node, nodes, (other) => differing.has(other)).length > 0;
    return isExplained ? [] : { name, label: null, reason: "its value differs" };
  });
}

/** The steps that had a result in one run, and have another or none in its repeat. */
export async function differencesOf(first: Side, repeat: Side): Promise<Difference[]> {
  const byTitle = ({ record }: Side): Map<string, RunNode[]> => {
    const steps = new Map<string, RunNode[]>();
    for (const step of stepsOf(record))
      if (!steps.get(titleOfNode(step))?.push(step)) steps.set(titleOfNode(step), [step]);
    return steps;
  };
  const again = byTitle(repeat);
  const differences: Difference[] = [];
  const differing = new Set<RunNode>();
  for (const [title, steps] of byTitle(first)) {
    // Of steps that share a title, those that still have their key pair up, and the rest go in order.
    const others = again.get(title) ?? [];
    const keys = new Set(steps.map(({ key }) => key));
    const [byKey, rest] = [new Map(others.map((step) => [step.key, step])), others.filter(({ key }) => !keys.has(key))];
    for (const step of steps) {
      const other = byKey.get(step.key) ?? rest.shift();
      const reason = step.record === undefined ? undefined : await reasonOf(step, other, [first.store, repeat.store]);
      if (reason === undefined) continue;
      differences.push({ name: step.name ?? "", label: step.label ?? null, reason });
      differing.add(step);
    }
  }
  return [...differences, ...unstoredDifferences(first.record, repeat.record, differing)];
}
