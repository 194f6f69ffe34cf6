import { basename } from "node:path";
import { type Digest, digestOf } from "../keys/digest.ts";
import { plainIdentity } from "../keys/identity.ts";
import { isAsyncIterable } from "../steps/format.ts";
import type { AsFileSpec, PickSpec } from "../steps/spec.ts";
import { isOneShot, partIdentity } from "../store/formats/codec.ts";
import { FileHandle, type Placer } from "../store/handles.ts";
import { Lost } from "../store/objects.ts";
import { safeName } from "../store/workspace.ts";
import { kindOf, UserError } from "../text/errors.ts";
import { suggest } from "../text/suggest.ts";
import type { Node } from "./graph.ts";
import type { Progress } from "./progress.ts";
import { knownHandle, type Lazy, partOf, type Result } from "./result.ts";
import { once, type Values } from "./values.ts";

/** What deriving a value needs from the rest of the engine. */
export interface Deriver {
  readonly values: Values;
  readonly progress: Progress;
  /** Gets a value now, because the graph or a key depends on it. */
  read(result: Result): Promise<unknown>;
  known(value: unknown): Result;
}

/** A value that is worked out from another when someone needs it. */
export function derive(
  node: Node,
  source: Result,
  identity: Digest,
  fn: (value: unknown) => unknown,
  engine: Deriver,
): Lazy {
  const open = async (): Promise<() => Promise<unknown>> => {
    const load = await engine.values.prepare(source);
    const compute = async (): Promise<unknown> => {
      try {
        const value = fn(await load(new Set()));
        node.hasAwaited ||= value instanceof Promise || isAsyncIterable(value);
        return await value;
      } catch (error) {
        throw error instanceof Lost ? error : engine.progress.fail(node, error);
      }
    };
    let isTaken = false;
    const first = once(compute);
    return async () => {
      const value = await first();
      // A generator can be read only once, so each consumer gets one of its own.
      if (!isOneShot(value)) engine.values.doneReading(node);
      else if (isTaken) return compute();
      isTaken = true;
      return value;
    };
  };
  return { kind: "lazy", identity: plainIdentity(identity), lineage: source.lineage, node, sources: [source], open };
}

function memberOf(whole: unknown, key: string): unknown {
  if (typeof whole === "object" && whole !== null) return (whole as Record<string, unknown>)[key];
  throw new UserError(`pick("${key}") needs a record, but its step gave ${kindOf(whole)}`);
}

/** One part of a result, with an identity that the other parts do not touch. */
export async function pick(node: Node<PickSpec>, source: Result, engine: Deriver): Promise<Result> {
  const { key } = node.spec;
  const member = (whole: unknown): unknown => memberOf(whole, key);
  if (source.kind === "group") {
    const part = partOf(source, source.keys?.indexOf(key) ?? Number(key));
    if (part) return part;
    throw new UserError(`there is no part "${key}" to pick`, { hint: source.keys && suggest(key, source.keys) });
  }
  if (source.kind === "known") return { ...engine.known(member(source.value)), lineage: source.lineage };

  let origin: Result | undefined = source;
  while (origin?.kind === "lazy" && origin.node.is("pick")) origin = origin.sources[0];
  // An ephemeral value is known by its key alone. To look at its parts would be to compute it.
  if (origin?.kind !== "lazy" || !origin.stored) {
    return derive(node, source, digestOf("pick", source.identity.located, key), member, engine);
  }
  let identity = source.stored?.parts?.find(([name]) => name === key)?.[1];
  if (!identity) {
    const part = member(await engine.read(source));
    identity = origin.node.format ? engine.known(part).identity.located : partIdentity(part);
  }
  return derive(node, source, identity, member, engine);
}

/** The file that a step's value is stored in. */
export function asFile(node: Node<AsFileSpec>, source: Result, place: Placer): Result {
  if (source.kind === "known" && source.value instanceof FileHandle) return source;
  if (source.kind !== "lazy" || !source.stored) {
    throw new UserError(`asFile needs a stored function step, and ${node.inputs[0]?.title} is not one`, {
      hint: "Call it on a step() that has a format and is not ephemeral.",
    });
  }
  const { bytes, suffix } = source.stored.value;
  const name = basename(safeName(source.node.name ?? "value") + suffix);
  return knownHandle(new FileHandle(name, undefined, bytes, place), source.lineage);
}
