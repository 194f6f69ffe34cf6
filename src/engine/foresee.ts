import type { Cache } from "./cache.ts";
import type { Node } from "./graph.ts";
import { NeedsFinder } from "./needs.ts";
import type { Progress } from "./progress.ts";
import { MISSING, type Reasons } from "./reasons.ts";
import type { Result } from "./result.ts";
import { isTaskNode } from "./step-key.ts";
import type { Tasks } from "./tasks.ts";

interface Parts {
  readonly progress: Progress;
  readonly cache: Cache;
  readonly tasks: Tasks;
  readonly reasons: Reasons;
}

/** Completes a dry run: what will run needs the ephemeral steps and the bytes behind its inputs, as do the targets. */
export async function foresee(
  nodes: readonly Node[],
  targets: readonly Result[],
  { progress, cache, tasks, reasons }: Parts,
): Promise<void> {
  const needs = new NeedsFinder();
  const inputsOf = (consumers: readonly Node[]): Result[] =>
    consumers.flatMap((consumer) => consumer.inputs.flatMap((input) => input.result ?? []));
  const withStatus = (status: string): Node[] => nodes.filter((node) => node.outcome?.status === status);

  for (let wanted = [...targets, ...inputsOf(withStatus("will-run"))]; wanted.length > 0; ) {
    const { objects, ephemerals } = needs.behind(wanted, true);
    for (const node of ephemerals) tasks.foresee(node, "will-run");
    const lost = new Set((await cache.missing(objects)).flatMap((object) => cache.producerOf(object) ?? []));
    for (const task of lost) progress.report(task, { status: "will-run", reason: MISSING, key: task.outcome?.key });
    wanted = inputsOf([...lost]);
  }
  const unsure = withStatus("may-run").filter(isTaskNode);
  for (const node of needs.behind(inputsOf(unsure), false).ephemerals) tasks.foresee(node, "may-run");
  for (const task of unsure) {
    const own = await reasons.ofOwnChange(task);
    if (own) progress.report(task, { status: "may-run", reason: `${own}; ${task.outcome?.reason}` });
  }
}
