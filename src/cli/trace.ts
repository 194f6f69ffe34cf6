import { resolve } from "node:path";
import { hashFile } from "../keys/hash-file.ts";
import { type Maker, makersOf } from "../report/provenance.ts";
import { statOrNothing } from "../store/local-files.ts";
import { digestInName } from "../store/objects.ts";
import { titleOfNode } from "../store/run-record.ts";
import { pagePath } from "../store/runs.ts";
import { pathOfUrl } from "../store/source-paths.ts";
import type { Store } from "../store/store.ts";
import { inPlainWords, UserError } from "../text/errors.ts";
import { formatTime } from "../text/units.ts";
import type { LogFlags } from "./log.ts";
import { answer, answerJson, remark } from "./output.ts";

const MOST_INPUTS = 30;

/** Tells which step, run and inputs made a file. */
export async function trace(subject: string, store: Store, { json, limit, open }: LogFlags): Promise<void> {
  if (open)
    throw new UserError("--open goes with a run, and not with a result", {
      hint: "Leave it out, and follow the link.",
    });
  const path = resolve(subject.startsWith("file:") ? pathOfUrl(subject) : subject);
  const stats = statOrNothing(path);
  if (stats?.isDirectory()) throw new UserError(`${subject} is a folder`, { hint: "Name one of its files." });
  const digest = stats?.isFile()
    ? await Promise.resolve()
        .then(() => hashFile(path, stats.size))
        .catch((error: unknown) => Promise.reject(inPlainWords(error, `read ${subject}`)))
    : digestInName(subject);
  if (!digest) throw new UserError(`there is no run or file ${subject}`, { hint: '"headrace log" lists the runs.' });
  const found = await makersOf(digest, path, store, limit + 1);
  const makers = found.slice(0, limit);
  if (makers.length === 0) {
    throw new UserError(`no run in this store made ${subject}`, {
      hint: "It may have been edited since, or come from another store, or its runs were cleaned up.",
    });
  }
  const all = makers.map((maker) => factsOf(maker, store));
  if (json) return answerJson({ ok: true, steps: all });
  for (const [i, { run, user, host, started, reason, report, inputs }] of all.entries()) {
    const { step } = makers[i] as Maker;
    const more = inputs.length > MOST_INPUTS ? [`and ${inputs.length - MOST_INPUTS} more, which --json lists`] : [];
    const lines = [
      `${subject} was made by ${titleOfNode(step)}${step.place ? ` (${step.place})` : ""}`,
      `in run ${run}, by ${user} on ${host} at ${formatTime(started)}`,
      ...(reason === undefined ? [] : [`because: ${reason}`]),
      ...(step.command === undefined ? [] : [`command: ${step.command.replaceAll("\n", "\n    ")}`]),
      ...inputs
        .slice(0, MOST_INPUTS)
        .map(({ name, state }) => (/^(param |version)/.test(name) ? `${name}: ${state}` : `${name} (${state})`)),
      ...more,
      `report: ${report}`,
    ];
    answer(lines.join("\n  "));
  }
  if (found.length > limit) remark("More steps went into it. To see them, raise --limit.");
}

interface Facts {
  readonly name: string | undefined;
  readonly label: string | null;
  readonly key: string | undefined;
  readonly run: string;
  readonly user: string;
  readonly host: string;
  readonly started: string;
  readonly reason: string | undefined;
  readonly report: string;
  readonly inputs: readonly { readonly name: string; readonly state: string }[];
}

function factsOf({ run: latest, step, record }: Maker, store: Store): Facts {
  const { run, user, host, started, reason } = record ??
    step.origin ?? { ...latest, run: latest.id, reason: step.reason };
  const inputs = (record?.madeOf ?? [])
    .map((ingredient) => ({ ...ingredient, name: ingredient.name.replace(/^context /, "") }))
    .filter(({ name }) => /^(input |param |code |env |version$)/.test(name))
    .flatMap(
      ({ name, state, items }) =>
        items?.map(([item, digest]) => ({ name: `input ${item}`, state: digest })) ?? [{ name, state }],
    );
  return {
    name: step.name,
    label: step.label ?? null,
    key: step.key,
    run,
    user,
    host,
    started,
    reason,
    report: store.urlOf(pagePath(run)),
    inputs,
  };
}
