import type { RunRecord } from "../store/run-record.ts";
import type { RunEntry } from "../store/runs.ts";
import type { Store } from "../store/store.ts";
import { UserError } from "../text/errors.ts";
import { listed } from "../text/suggest.ts";
import { counted } from "../text/units.ts";

/** The runs that a name may mean: `last`, `last~2` for the second before that, or any part of an id. */
export function runsNamed(name: string, runs: readonly RunEntry[]): RunEntry[] {
  const [isLast, back = 0] = /^last(?:~(\d+))?$/.exec(name) ?? [];
  if (isLast) return runs.slice(Number(back), Number(back) + 1);
  const part = name.replace(/^.*\/|\.(html|json)$/g, "");
  const ending = runs.filter(({ id }) => id.endsWith(`-${part}`));
  return ending.length > 0 ? ending : runs.filter(({ id }) => part !== "" && id.includes(part));
}

export async function readRun(name: string, runs: readonly RunEntry[], store: Store): Promise<RunRecord> {
  const named = runsNamed(name, runs).map(({ id }) => id);
  if (named.length > 1)
    throw new UserError(`${name} could be any of ${listed(named, 3)}`, { hint: "Give more of the id." });
  if (!named[0])
    throw new UserError(`there is no run ${name}`, {
      hint: `There ${runs.length === 1 ? "is" : "are"} ${counted(runs.length, "run")} to choose from, which "headrace log" lists.`,
    });
  const run = await store.runs.read(named[0]);
  if (run) return run;
  throw new UserError(`the record of the run ${named[0]} is damaged`, { hint: "Choose another." });
}
