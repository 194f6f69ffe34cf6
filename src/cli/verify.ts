import { type Problem, verify } from "../store/verify.ts";
import { counted, formatSize } from "../text/units.ts";
import { answer, answerJson, EXIT } from "./output.ts";
import { withStore } from "./store-access.ts";

export interface VerifyFlags {
  readonly store?: string;
  readonly json?: boolean;
}

const NEXT_STEPS: Readonly<Record<Problem["problem"], string>> = {
  "damaged object":
    "A damaged object is moved to damaged/ if the store allows it. A run that needs it computes it again.",
  "missing object": "A run that needs a missing object computes it again.",
  "damaged record": "A run that needs a step with a damaged record computes it again.",
  "damaged run": "A damaged run record holds no result. Delete it, or gc will keep all that it might have used.",
};

export async function verifyVerb(file: string | undefined, flags: VerifyFlags): Promise<number> {
  // Each warning would only repeat a problem that is listed below.
  const outcome = await withStore(file, flags.store, verify, () => {});
  const { ok, objects, bytes, records, runs, problems } = outcome;
  if (flags.json) answerJson(outcome);
  else {
    for (const { problem, path } of problems) answer(`${problem}: ${path}`);
    for (const problem of new Set(problems.map((each) => each.problem))) answer(NEXT_STEPS[problem]);
    const checked = `${counted(objects, "object")} (${formatSize(bytes)}), ${counted(records, "record")} and ${counted(runs, "run")}`;
    answer(`${ok ? "ok" : counted(problems.length, "problem")}: checked ${checked}`);
  }
  return ok ? EXIT.done : EXIT.failed;
}
