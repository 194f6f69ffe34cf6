import type { Digest } from "../keys/digest.ts";
import { type BackendEntry, listAll, readAll } from "./backend.ts";
import { digestInName, mapFinding, type StoredObject } from "./objects.ts";
import { objectsOf } from "./record.ts";
import { parseRecordPath } from "./records.ts";
import type { Store } from "./store.ts";

/** A record, as much of it as looking after a store needs. */
export interface RecordEntry {
  readonly entry: BackendEntry;
  readonly key: Digest;
  readonly number: number;
  /** No record of its key has a higher number. */
  readonly counts: boolean;
  /** Absent if it is damaged. */
  readonly content:
    | { readonly name: string; readonly results: StoredObject[]; readonly logs: StoredObject[] }
    | undefined;
}

export async function listRecords({ backend, records }: Store): Promise<RecordEntry[]> {
  const highest = new Map<Digest, number>();
  const listed = (await listAll(backend, "steps/")).flatMap((entry) => {
    const parsed = parseRecordPath(entry.path);
    if (parsed) highest.set(parsed.key, Math.max(parsed.number, highest.get(parsed.key) ?? 0));
    return parsed ? [{ entry, ...parsed }] : [];
  });
  const read = await mapFinding(listed, async (item): Promise<RecordEntry[]> => {
    const found = await records.read(item.key, item.number);
    const record = found?.record;
    const content = record && {
      name: record.name,
      results: objectsOf(record.result),
      logs: Object.values(record.logs),
    };
    return found ? [{ ...item, counts: highest.get(item.key) === item.number, content }] : [];
  });
  return read.flat();
}

/** The objects of a store. A file that has no digest in its name is not Headrace's, and is left alone. */
export async function listObjects(
  { backend }: Store,
  folder = "data/",
): Promise<(StoredObject & { readonly entry: BackendEntry })[]> {
  return (await listAll(backend, folder)).flatMap((entry) => {
    const digest = digestInName(entry.path);
    return digest ? [{ path: entry.path, digest, size: entry.size, entry }] : [];
  });
}

const OWN_NAMES = {
  runs: /^[0-9a-f]+-\d{8}T\d{9}-[0-9a-f]+\.\w+$/,
  running: /^[0-9a-f]+-\d{8}T\d{9}-[0-9a-f]+\.\d+$/,
  tmp: /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}($|\/)/,
  damaged: /^[^/]*\.[0-9a-f]{64}[^/]*\.[0-9a-f]{8}$/,
  bundles: /^[0-9a-f]{16}\.\d+\.json\.gz$/,
  dropped: /^\d{13}\.json$/,
};

/** What Headrace wrote in a folder. A store may have been made in a place that had a `tmp/` of its own. */
export async function listOwn({ backend }: Store, folder: keyof typeof OWN_NAMES): Promise<BackendEntry[]> {
  return (await listAll(backend, `${folder}/`)).filter(({ path }) =>
    OWN_NAMES[folder].test(path.slice(folder.length + 1)),
  );
}

/** The strings in some objects that each hold a JSON list. One that is damaged adds nothing. */
export async function readLists({ backend }: Store, entries: readonly BackendEntry[]): Promise<Set<string>> {
  const lists = await mapFinding(entries, async ({ path }): Promise<unknown> => {
    const bytes = await readAll(backend, path);
    try {
      return JSON.parse(bytes?.toString() ?? "");
    } catch {
      return [];
    }
  });
  return new Set(lists.flat().filter((item) => typeof item === "string"));
}
