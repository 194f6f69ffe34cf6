import { causesOf } from "../engine/explain.ts";
import { digestInName, mapFinding } from "../store/objects.ts";
import { type RunNode, type RunRecord, stepsOf, titleOfNode } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";

/** One thing that differs, and the steps that it bears on. */
interface Change {
  readonly change: string;
  readonly steps: string[];
}

/** How a later run differs from an earlier one. */
export type Difference = Readonly<Record<"code" | "params" | "inputs" | "steps" | "results", Change[]>>;

/** Steps that share a title are paired in their order. */
function byTitle(run: RunRecord): Map<string, RunNode> {
  const steps = new Map<string, RunNode>();
  const uses = new Map<string, number>();
  for (const step of stepsOf(run)) {
    const title = titleOfNode(step);
    const count = (uses.get(title) ?? 0) + 1;
    uses.set(title, count);
    steps.set(count === 1 ? title : `${title} (${count})`, step);
  }
  return steps;
}

function valuesOf({ nodes }: RunRecord, isWanted: (node: RunNode) => boolean): Map<string, string> {
  return new Map(
    nodes.flatMap((node) => (isWanted(node) && node.value !== undefined ? [[node.name ?? "", node.value]] : [])),
  );
}

function paramsOf(run: RunRecord): Map<string, string> {
  const given = Object.entries(run.params).map(([name, value]) => [name, JSON.stringify(value)] as const);
  return new Map([...given, ...valuesOf(run, ({ kind }) => kind === "param")]);
}

function resultOf({ outputs }: RunNode): string | undefined {
  return outputs?.map(({ name, path }) => `${name} ${digestInName(path)}`).join("\n");
}

/** The digests of the JSON of each target that is not a step, and so has no result of its own. */
function derivedValuesOf({ targets, nodes, texts = {} }: RunRecord): Map<string, string> {
  const digestsOf = (id: number): string =>
    Object.keys(texts)
      .filter((digest) => texts[digest] === id)
      .sort()
      .join();
  const derived = Object.entries(targets).filter(([, id]) => nodes[id]?.kind === "map" && digestsOf(id) !== "");
  return new Map(derived.map(([name, id]) => [name, digestsOf(id)]));
}

/** From the two records where there are both. A step that failed or was only planned has none. */
async function causesBetween(before: RunNode, after: RunNode, { records }: Store): Promise<string[]> {
  if (before.key !== undefined && before.key === after.key) return [];
  const [old, now] = await Promise.all(
    [before, after].map(async ({ key }) => key && (await records.latest(key)).record),
  );
  if (old && now) return causesOf(old.madeOf, now.madeOf);
  return [
    ...(before.code === after.code ? [] : [`code changed: ${after.name} in ${after.place}`]),
    ...(before.command === after.command ? [] : ["command changed"]),
    ...(before.version === after.version ? [] : [`version: ${before.version ?? "none"} -> ${after.version ?? "none"}`]),
  ];
}

export async function differenceOf(first: RunRecord, second: RunRecord, store: Store): Promise<Difference> {
  const difference: Difference = { code: [], params: [], inputs: [], steps: [], results: [] };
  const changes = new Map<string, Change>();
  const note = (kind: keyof Difference, change: string, step?: string): void => {
    const entry = changes.get(`${kind} ${change}`) ?? { change, steps: [] };
    if (changes.size < changes.set(`${kind} ${change}`, entry).size) difference[kind].push(entry);
    if (step !== undefined) entry.steps.push(step);
  };

  if (first.git?.commit !== second.git?.commit)
    note("code", `commit: ${[first, second].map(({ git }) => git?.commit.slice(0, 10) ?? "none").join(" -> ")}`);
  const [oldParams, newParams] = [paramsOf(first), paramsOf(second)];
  for (const name of new Set([...oldParams.keys(), ...newParams.keys()])) {
    const [old = "not set", now = "not set"] = [oldParams.get(name), newParams.get(name)];
    if (old !== now) note("params", `${name}: ${old} -> ${now}`);
  }

  const [oldSteps, newSteps] = [byTitle(first), byTitle(second)];
  const pairs = [...newSteps].flatMap(([title, after]) =>
    oldSteps.has(title) ? [[title, oldSteps.get(title) as RunNode, after] as const] : [],
  );
  const causes = await mapFinding(pairs, ([, before, after]) => causesBetween(before, after, store));
  const isStepName = new Set(
    [oldSteps, newSteps].flatMap((steps) => [...steps].flatMap(([title, { name }]) => [title, name])),
  );
  const sources = new Set<string | undefined>(
    [first, second].flatMap(({ nodes }) => nodes.flatMap(({ files }) => files ?? [])),
  );
  for (const title of newSteps.keys()) if (!oldSteps.has(title)) note("steps", "added", title);
  for (const title of oldSteps.keys()) if (!newSteps.has(title)) note("steps", "removed", title);
  pairs.forEach(([title, before, after], i) => {
    for (const cause of causes[i] ?? []) {
      const [, kind, change = cause, subject] = /^(param|input|env) ((.*) \w+|.*)$/s.exec(cause) ?? [];
      // What another step gave is told among the results.
      const isOfStep = isStepName.has(subject) || isStepName.has(subject?.replace(/\.[^.]*$/, ""));
      if (kind === "input" && isOfStep && !sources.has(subject)) continue;
      if (cause !== "upstream version changed")
        note(kind === "param" ? "params" : kind ? "inputs" : "code", kind === "env" ? cause : change, title);
    }
    const [old, now] = [resultOf(before), resultOf(after)];
    if (old !== undefined && now !== undefined) {
      if (old !== now || before.key !== after.key)
        note("results", old === now ? "computed again, and the same" : "changed", title);
    } else if (old !== now || (before.status === "failed") !== (after.status === "failed"))
      note("results", `${before.status} -> ${after.status}`, title);
  });

  const [oldValues, newValues] = [derivedValuesOf(first), derivedValuesOf(second)];
  for (const [name, digests] of newValues)
    if ((oldValues.get(name) ?? digests) !== digests) note("results", "changed", name);

  // The steps that read a source may have no records to tell of it.
  if (difference.inputs.length === 0) {
    const [old, now] = [first, second].map((run) => valuesOf(run, ({ kind }) => kind !== "param"));
    for (const [name, digest] of now ?? [])
      if ((old?.get(name) ?? digest) !== digest) note("inputs", `${name} changed`);
  }
  return difference;
}
