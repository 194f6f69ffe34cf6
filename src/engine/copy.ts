import { types } from "node:util";
import { isRecord } from "../steps/all.ts";
import { isOneShot, Rows } from "../store/formats/codec.ts";
import { isHandle } from "../store/handles.ts";
import { UserError } from "../text/errors.ts";
import type { HasBytes } from "./result.ts";

const DEEPEST_FROZEN = 100;
const frozen = new WeakSet<object>();
const handedOut = new WeakSet<object>();

function isDeeplyFrozen(value: unknown, depth = 0): boolean {
  if (typeof value !== "object" || value === null || frozen.has(value) || (depth > 0 && isHandle(value))) return true;
  if (depth > DEEPEST_FROZEN || !Object.isFrozen(value) || !(Array.isArray(value) || isRecord(value))) return false;
  return Object.values(value).every((item) => isDeeplyFrozen(item, depth + 1)) && Boolean(frozen.add(value));
}

/** Two consumers of one generator would each get a part of it. */
function handOut(oneShot: object): object {
  if (!handedOut.has(oneShot) && handedOut.add(oneShot)) return oneShot;
  throw new UserError("a value holds a generator or stream, which another consumer has taken already", {
    hint: "Return the stream by itself, from a step or map of its own. Then each consumer gets all of it.",
  });
}

/**
 * Copies the plain data in a value, so that a consumer which sorts its input in place cannot change what another
 * gets. Class instances and deeply frozen data are shared. Files, folders and streams are noted in `handles`.
 */
export function copyOf(root: unknown, handles: Set<HasBytes>, onShared?: () => void): unknown {
  if (typeof root !== "object" || root === null) return root;
  const copies = new Map<object, object>();

  /** Gives an empty copy, to be filled by the loop below. */
  const copy = (value: unknown): unknown => {
    if (typeof value !== "object" || value === null || types.isProxy(value)) return value;
    if (isHandle(value) || value instanceof Rows) handles.add(value);
    if (value !== root && isOneShot(value)) return handOut(value);
    const known = copies.get(value);
    if (known) return known;
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype === Date.prototype) return new Date(value as Date);
    if (prototype === Buffer.prototype) return Buffer.from(value as Buffer);
    if (types.isTypedArray(value)) return value.slice();
    const empty = isDeeplyFrozen(value) ? undefined : emptyLike(value, prototype);
    if (empty) copies.set(value, empty);
    else if (!isDeeplyFrozen(value) && !handles.has(value as HasBytes)) onShared?.();
    return empty ?? value;
  };

  const result = copy(root);
  for (const [from, to] of copies) {
    if (Array.isArray(to)) for (const item of from as unknown[]) to.push(copy(item));
    else if (to instanceof Map) for (const [key, item] of from as typeof to) to.set(copy(key), copy(item));
    else if (to instanceof Set) for (const item of from as typeof to) to.add(copy(item));
    else {
      const record = to as Record<string, unknown>;
      for (const key of Object.keys(record)) record[key] = copy(record[key]);
    }
  }
  return result;
}

function emptyLike(value: object, prototype: unknown): object | undefined {
  if (prototype === Array.prototype) return [];
  if (prototype === Map.prototype) return new Map();
  if (prototype === Set.prototype) return new Set();
  // Spreading defines keys and does not assign them, so `__proto__` stays an ordinary one.
  if (prototype === Object.prototype) return { ...value };
  return prototype === null && !types.isModuleNamespaceObject(value)
    ? Object.setPrototypeOf({ ...value }, null)
    : undefined;
}
