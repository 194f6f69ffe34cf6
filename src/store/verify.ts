import { listObjects, listOwn, listRecords, readLists } from "./inventory.ts";
import { mapFinding } from "./objects.ts";
import type { Store } from "./store.ts";

const AUDITS_AT_ONCE = 16;

export interface Problem {
  readonly path: string;
  readonly problem: "damaged object" | "missing object" | "damaged record" | "damaged run";
}

export interface Verification {
  readonly ok: boolean;
  readonly objects: number;
  readonly bytes: number;
  readonly records: number;
  readonly runs: number;
  readonly problems: readonly Problem[];
}

/** Reads every object and record of a store. A damaged object is set aside, so that the next run computes it again. */
export async function verify(store: Store): Promise<Verification> {
  // Records come first. An object is written before its record, so a run that is under way makes none look missing.
  const records = await listRecords(store);
  const objects = [...(await listObjects(store)), ...(await listObjects(store, "uploads/"))];
  const runs = await store.runs.list();
  const dropped = await readLists(store, await listOwn(store, "dropped"));
  const sound = await mapFinding(objects, (object) => store.objects.audit(object), AUDITS_AT_ONCE);
  const readable = await mapFinding(runs, async ({ id }) => (await store.runs.read(id)) !== undefined, AUDITS_AT_ONCE);

  const present = new Set(objects.map(({ path }) => path));
  const counting = records.filter(({ counts }) => counts);
  const wanted = new Set(counting.flatMap(({ content }) => content?.results.map(({ path }) => path) ?? []));
  const as = (problem: Problem["problem"], paths: string[]): Problem[] =>
    paths.sort().map((path) => ({ path, problem }));
  const problems = [
    ...as(
      "damaged object",
      objects.filter((_, i) => !sound[i]).map(({ path }) => path),
    ),
    ...as(
      "missing object",
      [...wanted].filter((path) => !present.has(path) && !dropped.has(path)),
    ),
    ...as(
      "damaged record",
      counting.filter(({ content }) => !content).map(({ entry }) => entry.path),
    ),
    ...as(
      "damaged run",
      runs.filter((_, i) => !readable[i]).map(({ id }) => `runs/${id}.json`),
    ),
  ];
  const bytes = objects.reduce((sum, { size }) => sum + size, 0);
  return {
    ok: problems.length === 0,
    objects: objects.length,
    bytes,
    records: records.length,
    runs: runs.length,
    problems,
  };
}
