import { declaredParams } from "../../steps/param.ts";
import type { SourceText } from "../../text/source-text.ts";
import { nearest } from "../../text/suggest.ts";
import type { Budget } from "../limits.ts";
import { Scope } from "./variables.ts";
import { type Entry, parseYaml, type Value } from "./yaml.ts";

/** A step as it was written. */
export interface Definition {
  /** `G-T`. */
  readonly id: string;
  readonly stage: number;
  readonly at: number;
  readonly keys: ReadonlyMap<string, Entry>;
  readonly scope: Scope;
}

const ID = /^0*([1-9]\d{0,8})-0*([1-9]\d{0,8})$/;

/** Variables with the params set. The name of one within a mapping has dots. */
function overridden(
  entries: ReadonlyMap<string, Entry>,
  params: Readonly<Record<string, string>>,
  prefix: string,
  budget: Budget,
): Map<string, Entry> {
  const changed = Array.from(entries, ([key, entry]): [string, Entry] => {
    const name = prefix + key;
    const { value } = entry;
    budget.spend(entry.at, name.length);
    declaredParams.add(name);
    if (Object.hasOwn(params, name))
      return [key, { ...entry, value: { kind: "text", at: value.at, text: params[name] ?? "" } }];
    if (value.kind !== "mapping" || !Object.keys(params).some((param) => param.startsWith(`${name}.`)))
      return [key, entry];
    return [key, { ...entry, value: { ...value, entries: overridden(value.entries, params, `${name}.`, budget) } }];
  });
  return new Map(changed);
}

/** The steps of a project, in order. */
export function definitionsOf(
  source: SourceText,
  params: Readonly<Record<string, string>>,
  budget: Budget,
): Definition[] {
  const root = parseYaml(source);
  const all = root.kind === "mapping" ? [...root.entries] : [];
  const keysOf = (value: Value): ReadonlyMap<string, Entry> | undefined =>
    value.kind === "mapping" && value.entries.has("run") ? value.entries : undefined;
  const variables = overridden(new Map(all.filter(([, { value }]) => !keysOf(value))), params, "", budget);
  const top = new Scope([variables], source, budget);
  for (const [name, { at, value }] of variables) {
    if (ID.test(name)) {
      const near = value.kind === "mapping" && nearest("run", value.entries.keys());
      source.warn(
        at,
        `${name} has no run, so it is a variable and not a step`,
        near ? `Is "${near}" meant to be run?` : "Give it a run key.",
      );
    }
    // A cycle is an error even where nothing uses it.
    if (name !== "comment") top.expand(value);
  }

  const steps = new Map<string, Definition & { readonly thread: number }>();
  for (const [key, { at, value }] of all) {
    const keys = keysOf(value);
    if (!keys) continue;
    const written = top.expand({ kind: "text", at, text: key });
    const [, stage, thread] = (written.kind === "text" && ID.exec(written.text.trim())) || [];
    if (!stage)
      throw source.error(
        at,
        `${(written.kind === "text" ? written.text : key).slice(0, 60)} is not the id of a step`,
        "An id is two positive whole numbers, as in 1-1: the stage, and the step within it.",
      );
    const id = `${stage}-${thread}`;
    if (steps.has(id)) throw source.error(at, `there are two steps ${id}`, "Give each its own id.");
    steps.set(id, {
      id,
      stage: Number(stage),
      thread: Number(thread),
      at,
      keys,
      scope: new Scope([variables, keys], source, budget),
    });
  }
  if (steps.size === 0)
    throw source.error(root.at, "the project has no step", "A step is an entry such as: 1-1: { run: echo hello }");
  return [...steps.values()].sort((a, b) => a.stage - b.stage || a.thread - b.thread);
}
