import { isPipelineFile } from "../load/pipeline.ts";
import { differenceOf } from "../report/difference.ts";
import { UserError } from "../text/errors.ts";
import { listed } from "../text/suggest.ts";
import { runsOf } from "./log.ts";
import { answer, answerJson } from "./output.ts";
import { readRun } from "./run-names.ts";
import { withStore } from "./store-access.ts";

export interface DiffFlags {
  readonly store?: string;
  readonly json?: boolean;
}

const MOST = { changes: 30, steps: 6 };

export async function diffVerb(args: readonly string[], flags: DiffFlags): Promise<void> {
  const file = isPipelineFile(args[0] ?? "") ? args[0] : undefined;
  const [from = "last~1", to = "last", ...extra] = args.slice(file === undefined ? 0 : 1);
  if (extra.length > 0) throw new UserError("diff takes two runs", { hint: "Write: headrace diff [FILE] RUN RUN" });
  await withStore(file, flags.store, async (store) => {
    const runs = await runsOf(file, store);
    const [first, second] = [await readRun(from, runs, store), await readRun(to, runs, store)];
    const difference = await differenceOf(first, second, store);
    if (flags.json) return answerJson({ ok: true, from: first.id, to: second.id, ...difference });
    const lines = Object.entries(difference).flatMap(([kind, changes]) => {
      const shown = changes.slice(0, MOST.changes).map(({ change, steps }) => {
        const names = listed(steps, MOST.steps);
        return `  ${change}${names && (kind === "steps" || kind === "results" ? `: ${names}` : ` (${names})`)}`;
      });
      const more =
        changes.length > MOST.changes ? [`  and ${changes.length - MOST.changes} more, which --json lists`] : [];
      return changes.length === 0 ? [] : [kind, ...shown, ...more];
    });
    answer([`from ${first.id}`, `to   ${second.id}`, ...(lines.length > 0 ? lines : ["nothing differs"])].join("\n"));
  });
}
