import { UserError } from "../../text/errors.ts";
import { suggest } from "../../text/suggest.ts";
import { type BackendEntry, createWhole } from "../backend.ts";
import { parseBundlePath } from "../bundles.ts";
import { listObjects, listOwn, listRecords, type RecordEntry, readLists } from "../inventory.ts";
import { mapFinding } from "../objects.ts";
import type { Store } from "../store.ts";
import type { Rules } from "./rules.ts";
import { activityOf, Usage } from "./usage.ts";

/** What gc would delete, in the order that it would. A crash part of the way leaves only garbage for the next. */
interface Garbage {
  readonly runs: readonly BackendEntry[];
  readonly records: readonly BackendEntry[];
  readonly objects: readonly BackendEntry[];
  /** Drafts, damaged objects, expired markers and old bundles. */
  readonly leftovers: readonly BackendEntry[];
}

export interface Collection {
  readonly garbage: Garbage;
  readonly activeRuns: number;
  readonly unreadableRuns: readonly string[];
  delete(): Promise<void>;
}

/** Works out what can go. Nothing is deleted until the caller says so. */
export async function collect(store: Store, rules: Rules): Promise<Collection> {
  const { backend } = store;
  const now = Date.now();
  // A run writes its objects, then their records, then its own, and then lowers its marker. What is listed here
  // is older than what is read after it, so whatever refers to a listed thing is seen too.
  const objects = await listObjects(store);
  const records = await listRecords(store);
  const activity = await activityOf(store, now);
  const usage = await Usage.of(store, rules, now);
  const unknown = rules.otherVersions?.find((name) => !usage.ownSteps.has(name));
  if (unknown !== undefined) {
    throw new UserError(`no run of this pipeline has a step "${unknown}"`, { hint: suggest(unknown, usage.ownSteps) });
  }

  const isFresh = ({ modified }: BackendEntry): boolean => +modified >= activity.since;
  const isPastGrace = (entry: BackendEntry): boolean => now - +entry.modified >= rules.grace && !isFresh(entry);
  const idOf = ({ key, number }: RecordEntry): string => `${key}.${number}`;
  /** Whether a record stays for a reason other than that a finished run used it. */
  const isSheltered = (record: RecordEntry): boolean => {
    // A fresh record may have the number of one that an earlier gc took, and that an old run still names.
    if (activity.keys.has(record.key) || isFresh(record.entry) || (usage.unreadableRuns.length > 0 && record.content))
      return true;
    if (usage.accounted.has(idOf(record))) return false;
    // It is the work of a run that was killed, or whose own record is gone or cannot be read.
    const age = now - +record.entry.modified;
    const isRuledOut = rules.olderThan === undefined ? rules.keepRuns !== undefined : age >= rules.olderThan;
    return !(isPastGrace(record.entry) && (isRuledOut || !record.content) && usage.unreadableRuns.length === 0);
  };
  const sheltered = new Set(records.filter(isSheltered));
  const staying = (record: RecordEntry): boolean => sheltered.has(record) || usage.kept.has(idOf(record));
  // Without its highest record, a key would fall back to a result that was replaced.
  const keptKeys = new Set(records.filter(staying).map(({ key }) => key));
  const kept = new Set(records.filter((record) => staying(record) || (record.counts && keptKeys.has(record.key))));

  const [referred, live, hollowed] = [new Set<string>(), new Set<string>(), new Set<string>()];
  for (const record of records) {
    const { results = [], logs = [] } = record.content ?? {};
    for (const { path } of [...results, ...logs]) referred.add(path);
    if (!kept.has(record)) continue;
    const isHollow = usage.kept.has(idOf(record)) && !usage.whole.has(idOf(record)) && !sheltered.has(record);
    for (const { path } of logs) live.add(path);
    for (const { path } of results) (isHollow && !usage.needed.has(path) ? hollowed : live).add(path);
  }
  const dead = objects.filter(({ path, entry }) => !live.has(path) && (referred.has(path) || isPastGrace(entry)));

  const [runFiles = [], drafts = [], damaged = [], bundles = [], lists = []] = await Promise.all(
    (["runs", "tmp", "damaged", "bundles", "dropped"] as const).map((folder) => listOwn(store, folder)),
  );
  const newestBundles = new Map(
    bundles
      .map(({ path }) => path)
      .sort()
      .map((path) => [parseBundlePath(path), path]),
  );
  const garbage: Garbage = {
    runs: runFiles.filter(({ path }) => usage.droppedRuns.has(path.slice("runs/".length).replace(/\..*/, ""))),
    records: records
      .filter((record) => !kept.has(record))
      .sort((a, b) => a.number - b.number)
      .map(({ entry }) => entry),
    objects: dead.map(({ entry }) => entry),
    leftovers: [
      ...[...drafts, ...damaged].filter(isPastGrace),
      ...activity.expired,
      ...bundles.filter(({ path }) => newestBundles.get(parseBundlePath(path)) !== path),
    ],
  };

  /** Lists the bytes that are dropped on purpose while their records stay, so that `verify` does not call them missing. */
  const noteDropped = async (): Promise<void> => {
    const earlier = await readLists(store, lists);
    const present = new Set(objects.map(({ path }) => path));
    const still = [...live].filter((path) => earlier.has(path) && !present.has(path));
    const paths = [...still, ...[...hollowed].filter((path) => !live.has(path))];
    if (paths.length > 0) await createWhole(backend, `dropped/${now}.json`, JSON.stringify(paths));
    await mapFinding(lists, ({ path }) => backend.delete(path));
  };
  return {
    garbage,
    activeRuns: activity.runs,
    unreadableRuns: usage.unreadableRuns,
    async delete() {
      await noteDropped();
      for (const entries of Object.values(garbage) as BackendEntry[][])
        await mapFinding(entries, ({ path }) => backend.delete(path));
    },
  };
}
