import type { BackendEntry } from "../backend.ts";
import { listOwn, readLists } from "../inventory.ts";
import { MARKER_LIFE, parseMarkerPath } from "../marker.ts";
import { isStep, type RunRecord, titleOf } from "../run-record.ts";
import type { Store } from "../store.ts";
import type { Rules } from "./rules.ts";

/** What the runs that are under way need. */
export interface Activity {
  readonly runs: number;
  /** When the earliest of them began to compute. */
  readonly since: number;
  readonly keys: ReadonlySet<string>;
  readonly expired: readonly BackendEntry[];
}

export async function activityOf(store: Store, now: number): Promise<Activity> {
  const markers = await listOwn(store, "running");
  const alive = new Set(
    markers.filter(({ modified }) => now - +modified < MARKER_LIFE).map(({ path }) => parseMarkerPath(path)),
  );
  const live = markers.filter(({ path }) => alive.has(parseMarkerPath(path)));
  // A large object's time is set back a few seconds, and some stores count whole ones.
  const since = live.reduce((earliest, { modified }) => Math.min(earliest, +modified - 5000), Number.POSITIVE_INFINITY);
  const expired = markers.filter(({ path }) => !alive.has(parseMarkerPath(path)));
  return { runs: alive.size, since, keys: await readLists(store, live), expired };
}

/** As much of a run as tells whether it takes the place of another. */
interface Reach extends Pick<RunRecord, "host" | "scope"> {
  readonly targets: readonly string[];
  readonly steps: string;
}

function reachOf({ host, scope, targets, nodes }: RunRecord): Reach {
  return {
    host,
    scope,
    targets: Object.keys(targets),
    steps: [...new Set(nodes.filter(isStep).map(({ name }) => name))].sort().join("\n"),
  };
}

/** Containers give unrelated projects one user and one path, so from another host it takes the same steps too. */
function replaces(newer: Reach, older: Reach): boolean {
  const covers = newer.scope === "all" || older.targets.every((name) => newer.targets.includes(name));
  return covers && (newer.host === older.host || newer.steps === older.steps);
}

/** What finished runs say of a store's records. A record is named `<key>.<number>`. */
export class Usage {
  readonly droppedRuns = new Set<string>();
  readonly unreadableRuns: string[] = [];
  /** The records that any run used, whether it is kept or not. */
  readonly accounted = new Set<string>();
  /** Those that must stay. */
  readonly kept = new Set<string>();
  /** Those that must stay with all their bytes. */
  readonly whole = new Set<string>();
  /** The paths of the objects that a kept run needs even when all its steps are cached. */
  readonly needed = new Set<string>();
  /** The names of the steps in the runs of `rules.pipeline`. */
  readonly ownSteps = new Set<string>();
  readonly #rules: Rules;
  readonly #latestTitles = new Set<string>();

  private constructor(rules: Rules) {
    this.#rules = rules;
  }

  /** Reads one run at a time, newest first, since each may be large. */
  static async of(store: Store, rules: Rules, now: number): Promise<Usage> {
    const usage = new Usage(rules);
    const { olderThan, keepRuns } = rules;
    const finished = new Map<string, Reach[]>();
    for (const { id, pipeline, modified } of await store.runs.list()) {
      const run = await store.runs.read(id);
      const reach = run && reachOf(run);
      const later = finished.get(pipeline) ?? [];
      const newer = reach ? later.filter((other) => replaces(other, reach)).length : later.length;
      // A dry or failed run does not count as one of the last, or a few of those would push the real results out.
      if (reach && run.ok && !run.dryRun && run.scope !== "steps" && newer < (keepRuns ?? 0))
        finished.set(pipeline, [...later, reach]);
      const isDropped =
        (olderThan !== undefined || keepRuns !== undefined) &&
        now - +modified >= (olderThan ?? 0) &&
        newer >= (keepRuns ?? 0);
      if (isDropped) usage.droppedRuns.add(id);
      if (run) usage.#add(run, !isDropped);
      else if (!isDropped) usage.unreadableRuns.push(id);
    }
    return usage;
  }

  #add(run: RunRecord, isKept: boolean): void {
    const { pipeline, otherVersions = [], intermediates } = this.#rules;
    const isOwn = run.pipeline.id === pipeline;
    const titles: string[] = [];
    for (const node of run.nodes) {
      if (!isStep(node) || node.record === undefined || node.name === undefined) continue;
      const record = `${node.key}.${node.record}`;
      const title = titleOf(node.name, node.label);
      this.accounted.add(record);
      if (isOwn) this.ownSteps.add(node.name);
      const isVersioned = isOwn && otherVersions.includes(node.name);
      if (!isKept || (isVersioned && (run.dryRun || this.#latestTitles.has(title)))) continue;
      if (isVersioned) titles.push(title);
      this.kept.add(record);
      if (!isOwn || !intermediates) this.whole.add(record);
    }
    for (const title of titles) this.#latestTitles.add(title);
    if (isKept) for (const path of run.needed) this.needed.add(path);
  }
}
