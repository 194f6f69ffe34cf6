import type { Node } from "../engine/graph.ts";
import type { Session } from "../engine/session.ts";
import { declaredParams, paramValue } from "../steps/param.ts";
import { isTask } from "../steps/spec.ts";
import { UserError } from "../text/errors.ts";
import { listed, nearest, suggest } from "../text/suggest.ts";

/*
 * A name that the user gave may belong to something that a callback has yet to build. So names are checked before
 * the run as far as that can be done, again when the last callback has been called, and at its end.
 */

export function unknownStep(name: string, titles: readonly string[]): UserError {
  const names = titles.map((title) => title.replace(/\[.*/s, ""));
  return new UserError(`there is no step "${name}"`, { hint: suggest(name, name.includes("[") ? titles : names) });
}

function checkSteps({ force, only }: Session, nodes: readonly Node[]): void {
  const given = [...force.names, ...only.names];
  const tasks = given.length > 0 ? nodes.filter((node) => isTask(node.spec)) : [];
  const unknown = given.find((name) => !tasks.some((task) => task.name === name || task.title === name));
  if (unknown !== undefined)
    throw unknownStep(
      unknown,
      tasks.map((task) => task.title),
    );
}

const isUncalled = (node: Node): boolean => node.is("each", "flatMap") && !node.built;

export function checkParams(names: readonly string[], nodes: readonly Node[]): void {
  if (names.length === 0 || nodes.some((node) => isUncalled(node) && node.code?.calls("param"))) return;
  const unknown = names.find((name) => !declaredParams.has(name));
  if (unknown !== undefined)
    throw new UserError(`there is no param "${unknown}"`, { hint: suggest(unknown, declaredParams) });
}

/** Refuses the names that no callback which is still to be called could make good. */
export function checkNames(session: Session, params: readonly string[], nodes: readonly Node[]): void {
  checkParams(params, nodes);
  if (!nodes.some(isUncalled)) checkSteps(session, nodes);
}

/** A config may serve several pipelines, so a name that this one lacks is worth a warning only if it is nearly one. */
export function warnOfNearMisses(
  { params, steps, warn }: Pick<Session, "params" | "steps" | "warn">,
  nodes: readonly Node[],
): void {
  const names = new Set(
    Object.keys(steps).length > 0 ? nodes.flatMap(({ spec }) => (isTask(spec) ? spec.name : [])) : [],
  );
  for (const [kind, given, known] of [
    ["param", params, declaredParams],
    ["step", steps, names],
  ] as const) {
    for (const name of Object.keys(given)) {
      const near = known.has(name) ? undefined : nearest(name, known);
      if (near !== undefined) warn(`the config names a ${kind} "${name}", which there is not. Did you mean "${near}"?`);
    }
  }
}

export function checkParamValues({ params }: Session, nodes: readonly Node[]): void {
  for (const { spec } of nodes) if (spec.kind === "param") paramValue(spec, params);
}

/** Refuses an `--only` that was kept from its step by the lack of a result which it was not allowed to compute. */
export function checkOnly({ only }: Session, nodes: readonly Node[]): void {
  for (const name of only.names) {
    const named = nodes.filter((node) => isTask(node.spec) && (node.name === name || node.title === name));
    const blocked = named.length > 0 ? named : nodes.filter(isUncalled);
    const lacking = blocked.flatMap(({ blockedBy }) =>
      blockedBy?.outcome?.reason === "not selected" ? [blockedBy.title] : [],
    );
    if (lacking.length === 0) continue;
    throw new UserError(`cannot run only ${name}: there is no result for ${listed([...new Set(lacking)], 3)}`, {
      hint: "Run without --only, or add what is missing to it.",
    });
  }
}
