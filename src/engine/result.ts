import { type Digest, digestOf } from "../keys/digest.ts";
import { groupIdentity, type Identity } from "../keys/identity.ts";
import type { Bytes } from "../store/bytes.ts";
import type { Handle } from "../store/handles.ts";
import { mapFinding } from "../store/objects.ts";
import type { Product } from "../store/product.ts";
import type { Node } from "./graph.ts";

/** Stands for the explicit versions of all the steps that lead to a result. Most results have none. */
export type Lineage = Digest | undefined;

/** Something in a value that has bytes behind it: a file, a folder or a stream. */
export interface HasBytes {
  allBytes(): Bytes[];
}

export function confirmAll(handles: Iterable<HasBytes>): Promise<unknown> {
  const all = [...handles].flatMap((handle) => handle.allBytes());
  return mapFinding(all, (bytes) => bytes.confirm());
}

/** What a node gives its consumers: enough to make their keys, and a way to get the value if they have to run. */
export type Result = Known | Group | Lazy;

export type Getter = () => Promise<unknown>;

interface Base {
  readonly identity: Identity;
  readonly lineage: Lineage;
}

/** A value that is at hand, such as a param or a file's handle. */
export interface Known extends Base {
  readonly kind: "known";
  readonly value: unknown;
  readonly handles: readonly HasBytes[];
}

/** A list or a record of other results. */
export interface Group extends Base {
  readonly kind: "group";
  readonly parts: readonly Result[];
  /** Set for a record. */
  readonly keys: readonly string[] | undefined;
  /** Set for what an `each` gave. */
  readonly labels: readonly string[] | undefined;
  /** The lineage that every part inherits from the group. */
  readonly shared: Lineage;
}

/** A value that takes work to get: it is decoded from the store, derived, or computed by an ephemeral step. */
export interface Lazy extends Base {
  readonly kind: "lazy";
  /** Whose memory holds the value. */
  readonly node: Node;
  /** The results that the value is made from. */
  readonly sources: readonly Result[];
  /** Set if the value is decoded from the store. */
  readonly stored?: Extract<Product, { kind: "value" }>;
  /** Runs whatever steps the value needs. What it returns gets the value without needing room for any. */
  open(): Getter | Promise<Getter>;
}

export function mergeLineages(lineages: readonly Lineage[]): Lineage {
  if (lineages.every((lineage) => lineage === undefined)) return undefined;
  const distinct = [...new Set(lineages)].filter((lineage) => lineage !== undefined);
  return distinct.length === 1 ? distinct[0] : digestOf("versions", distinct.sort());
}

export function inheriting<R extends Result>(result: R, lineage: Lineage): R {
  if (lineage === undefined) return result;
  const merged = { ...result, lineage: mergeLineages([result.lineage, lineage]) };
  return result.kind === "group" ? { ...merged, shared: mergeLineages([result.shared, lineage]) } : merged;
}

export function knownHandle(handle: Handle, lineage?: Lineage): Known {
  return { kind: "known", identity: handle.identity, lineage, value: handle, handles: [handle] };
}

export function group(parts: readonly Result[], keys?: readonly string[], labels?: readonly string[]): Group {
  const identities = parts.map((part) => part.identity);
  const lineage = mergeLineages(parts.map((part) => part.lineage));
  return { kind: "group", identity: groupIdentity(keys, identities), lineage, parts, keys, labels, shared: undefined };
}

export function partOf({ parts, shared }: Group, index: number): Result | undefined {
  const part = parts[index];
  return part && inheriting(part, shared);
}

/** Thrown when something cannot go on for a reason that has been reported already, or that is no fault. */
export class Blocked extends Error {
  /** The node that has no result. Absent when the whole run is stopping. */
  readonly by: Node | undefined;

  constructor(by?: Node) {
    super("blocked");
    this.by = by;
  }
}
