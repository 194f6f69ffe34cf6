import { findPipeline } from "../load/pipeline.ts";
import { pipelineAt, userName } from "../run/pipeline-id.ts";
import type { BackendEntry } from "../store/backend.ts";
import { collect } from "../store/gc/collect.ts";
import type { Rules } from "../store/gc/rules.ts";
import { counted, formatSize } from "../text/units.ts";
import { answer, answerJson, remark, warningText } from "./output.ts";
import { withStore } from "./store-access.ts";

export interface GcFlags extends Omit<Rules, "pipeline"> {
  readonly store?: string;
  readonly delete?: boolean;
  readonly json?: boolean;
}

const LARGEST_SHOWN = 10;

function sizeOf(entries: readonly BackendEntry[]): number {
  return entries.reduce((sum, { size }) => sum + size, 0);
}

export async function gcVerb(file: string | undefined, flags: GcFlags): Promise<void> {
  const pipeline =
    flags.otherVersions || flags.intermediates ? pipelineAt(findPipeline(file), userName()).id : undefined;
  await withStore(file, flags.store, async (store) => {
    const collection = await collect(store, { ...flags, pipeline });
    const { garbage, activeRuns, unreadableRuns } = collection;
    for (const id of unreadableRuns)
      remark(
        warningText(
          `runs/${id}.json is damaged, so every result is kept. If that run does not matter, delete the file`,
        ),
      );

    const kinds = Object.entries(garbage) as [string, BackendEntry[]][];
    const sizes = kinds.map(([, entries]) => sizeOf(entries));
    const bytes = sizes.reduce((a, b) => a + b);
    const largest = garbage.objects.toSorted((a, b) => b.size - a.size).slice(0, LARGEST_SHOWN);
    const lines = [
      ...largest.map(({ path, size }) => `${formatSize(size).padStart(10)}  ${path}`),
      ...(garbage.objects.length > LARGEST_SHOWN
        ? [`${" ".repeat(12)}and ${garbage.objects.length - LARGEST_SHOWN} smaller`]
        : []),
      ...(activeRuns > 0 ? [`What ${counted(activeRuns, "run")} in progress may need is kept.`] : []),
      `${flags.delete ? "freed" : "would free"} ${formatSize(bytes)}: ${kinds.map(([kind, entries]) => counted(entries.filter(({ path }) => kind !== "runs" || path.endsWith(".json")).length, kind.slice(0, -1))).join(", ")}`,
      ...(flags.delete || kinds.every(([, entries]) => entries.length === 0)
        ? []
        : ["Nothing was deleted. To delete it, add --delete."]),
    ];
    if (flags.delete) await collection.delete();
    if (!flags.json) return answer(lines.join("\n"));
    const paths = kinds.map(([kind, entries]) => [kind, entries.map(({ path }) => path)]);
    answerJson({ ok: true, deleted: flags.delete ?? false, bytes, activeRuns, ...Object.fromEntries(paths) });
  });
}
