import type { Tracker } from "../keys/code/tracker.ts";
import { isAsyncIterable } from "../steps/format.ts";
import type { ExpandSpec } from "../steps/spec.ts";
import { nextSerial, Step } from "../steps/step.ts";
import { isHandle } from "../store/handles.ts";
import { kindOf, UserError } from "../text/errors.ts";
import type { Frame, Node } from "./graph.ts";
import { group, inheriting, mergeLineages, partOf, type Result } from "./result.ts";

/** What one call of a callback gave. `label` is the item's own, without those of the callbacks around it. */
export interface Call {
  readonly step: Step<unknown>;
  readonly frame: Frame;
  readonly label: string;
}

async function itemsOf(value: unknown): Promise<readonly unknown[]> {
  if (Array.isArray(value)) return value;
  if (!isAsyncIterable(value)) {
    throw new UserError(`each needs a list, but its step gave ${kindOf(value)}`, {
      hint: "Make a list of it with map(), or use flatMap() for one value.",
    });
  }
  const items: unknown[] = [];
  for await (const item of value) items.push(item);
  return items;
}

/** Labels name folders and select steps, so no two items share one. */
function labelsOf({ label }: ExpandSpec, items: readonly unknown[], source: Result): string[] {
  const taken = new Set<string>();
  return items.map((item, i) => {
    const given = label ? label(item, i) : isHandle(item) ? item.relativePath : undefined;
    const text = String(given ?? (source.kind === "group" ? source.labels?.[i] : undefined) ?? i).replace(
      /\p{Cc}/gu,
      " ",
    );
    const unique = text !== "" && !taken.has(text) ? text : `${text}#${i}`;
    taken.add(unique);
    return unique;
  });
}

/** Calls the callback of a `flatMap` with its source's value, or that of an `each` with every item. */
export async function callBack(
  node: Node<ExpandSpec>,
  source: Result,
  value: unknown,
  tracker: Tracker,
): Promise<Call[]> {
  const { spec, frame: outer } = node;
  const isEach = spec.kind === "each";
  node.hasAwaited ||= isEach && isHandle(value);
  const items = isEach ? await itemsOf(value) : [value];
  const labels = isEach ? labelsOf(spec, items, source) : [];
  const writes = new Set<string>();
  const written = tracker.writes.watch(spec.fn, node.code);
  const { fn } = spec;

  const calls: Call[] = [];
  for (const [i, item] of items.entries()) {
    const first = nextSerial();
    const returned = fn(item, i);
    node.hasAwaited ||= returned instanceof Promise;
    const step = returned instanceof Promise ? await returned : returned;
    if (!(step instanceof Step)) {
      throw new UserError(`the callback of ${spec.kind} must return a step, but it returned ${kindOf(step)}`, {
        hint: "For several steps, return all([…]) or all({ … }). For a plain value, use map().",
      });
    }
    // An item inherits the versions that led to it, and not those of its neighbours.
    const { lineage } = (isEach && source.kind === "group" && partOf(source, i)) || source;
    const label = labels[i];
    const frame: Frame = {
      builder: node,
      first,
      end: nextSerial(),
      label: label !== undefined && outer?.label !== undefined ? `${outer.label}/${label}` : (label ?? outer?.label),
      lineage: mergeLineages([outer?.lineage, lineage]),
      item,
      index: i,
      argument: () => tracker.digestOfValue(item),
      writes,
    };
    calls.push({ step: spec.adapt?.(step) ?? step, frame, label: label ?? "" });
  }
  for (const variable of written()) writes.add(variable);
  return calls;
}

/** The result of an `each` or `flatMap`, from those of the steps that its calls gave. */
export function gather(node: Node<ExpandSpec>, calls: readonly Call[], built: readonly Result[]): Result {
  const parts = built.map((result, i) => inheriting(result, calls[i]?.frame.lineage));
  if (node.spec.kind === "flatMap") return parts[0] as Result;
  const list = group(
    parts,
    undefined,
    calls.map(({ label }) => label),
  );
  return parts.length === 0 ? inheriting(list, node.inputs[0]?.result?.lineage) : list;
}
