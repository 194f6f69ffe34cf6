import { basename } from "node:path";
import type { Digest } from "../keys/digest.ts";
import { digestInName } from "../store/objects.ts";
import type { StepRecord } from "../store/record.ts";
import { isStep, type RunNode, type RunRecord, upstreamOf } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";

/** A step that gave some bytes. */
export interface Maker {
  /** The latest run that used the result. The record names the one that computed it. */
  readonly run: RunRecord;
  readonly step: RunNode;
  readonly record: StepRecord | undefined;
}

function stepsGiving(digest: Digest, path: string, { nodes, texts = {} }: RunRecord): RunNode[] {
  const target = nodes[texts[digest] ?? -1];
  const behindText = target && (isStep(target) ? [target] : upstreamOf(target, nodes, isStep));
  // A value that is derived from sources and params alone has no step behind it.
  if (target && behindText?.length === 0) return [target];
  const steps =
    behindText ?? nodes.filter(({ outputs }) => outputs?.some((output) => digestInName(output.path) === digest));
  // Many steps may give the same bytes, and then the file's place tells which is meant.
  const scoreOf = ({ name, label, outputs = [] }: RunNode): number =>
    2 * Number(label !== undefined && path.includes(`/${label}`)) +
    Number(path.includes(`/${name}/`) || basename(path).startsWith(`${name}.`)) +
    Number(outputs.some((output) => path.endsWith(`/${output.name}`)));
  const best = steps.reduce((most, step) => Math.max(most, scoreOf(step)), 0);
  return steps.filter((step) => scoreOf(step) === best && step.record !== undefined);
}

/** Finds the steps that made a file, by its content, in the latest run that has any. */
export async function makersOf(digest: Digest, path: string, store: Store, most: number): Promise<Maker[]> {
  for (const { id } of await store.runs.list()) {
    const run = await store.runs.read(id);
    const steps = run ? stepsGiving(digest, path, run).slice(0, most) : [];
    const makers = steps.map(async (step) => {
      const found = step.key && (await store.records.read(step.key, step.record ?? 1));
      return { run: run as RunRecord, step, record: found?.record };
    });
    if (makers.length > 0) return Promise.all(makers);
  }
  return [];
}
