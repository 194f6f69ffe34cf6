import { createHash } from "node:crypto";
import { type Digest, digestBytes } from "../digest.ts";

/** One object as the values that it is made of, and what was noticed about it. */
export interface Description<Fact> {
  readonly items: readonly unknown[];
  readonly facts?: readonly Fact[];
  /** It may do more than its items tell: read a file or the clock, say. */
  readonly isWorldly?: boolean;
}

const ITEMS_HASHED_AT_ONCE = 4096;
const NO_ITEMS: never[] = [];

/** An object that has been read. It can stand for that object as an item of a description. */
export class Vertex<Fact> {
  /** Encoded primitives and other vertices. Dropped once the digest is known, unless the vertex is on a cycle. */
  items: (string | Vertex<Fact>)[] = [];
  facts: readonly Fact[] = [];
  /** The children from which some fact can be reached. */
  links: Vertex<Fact>[] = [];
  bearsFacts = false;
  /** Something that is worldly can be reached from here. */
  isWorldly = false;
  /** Tarjan's numbers. `order` is -1 once the vertex is finished. */
  order = 0;
  low = 0;
  #digest: Digest | undefined;

  /** On a cycle, the digest covers the whole cycle as it is met from here, with repeats written as numbers. */
  get digest(): Digest {
    if (this.#digest) return this.#digest;
    const numbers = new Map<Vertex<Fact>, number>([[this, 0]]);
    const encoded: string[] = [];
    for (const vertex of numbers.keys()) {
      for (const item of vertex.items) {
        if (typeof item !== "string" && !numbers.has(item)) numbers.set(item, numbers.size);
        encoded.push(typeof item === "string" ? item : `^${numbers.get(item)}`);
      }
      encoded.push(";");
    }
    this.#digest = digestItems(encoded);
    return this.#digest;
  }

  /** Every fact that can be reached from here. */
  allFacts(): Fact[] {
    const seen = new Set<Vertex<Fact>>([this]);
    const facts: Fact[] = [];
    for (const vertex of seen) {
      for (const fact of vertex.facts) facts.push(fact);
      for (const link of vertex.links) seen.add(link);
    }
    return facts;
  }

  /** Which way leads to which fact. The digest does not tell apart two facts that it was given the same items for. */
  wiring(nameOf: (fact: Fact) => number): number[][][] {
    const numbers = new Map<Vertex<Fact>, number>([[this, 0]]);
    const numberOf = (link: Vertex<Fact>): number => numbers.get(link) ?? numbers.set(link, numbers.size).size - 1;
    return Array.from(numbers.keys(), ({ links, facts }) => [links.map(numberOf), facts.map(nameOf)]);
  }
}

function digestItems(encoded: readonly string[]): Digest {
  if (encoded.length <= ITEMS_HASHED_AT_ONCE) return digestBytes(`${encoded.join(",")},`);
  const hash = createHash("sha256");
  for (let i = 0; i < encoded.length; i += ITEMS_HASHED_AT_ONCE) {
    hash.update(`${encoded.slice(i, i + ITEMS_HASHED_AT_ONCE).join(",")},`);
  }
  return hash.digest("hex") as Digest;
}

export function isObject(value: unknown): value is object {
  return (typeof value === "object" && value !== null) || typeof value === "function";
}

/**
 * Digests a graph of objects. Each object is read once, and keeps the digest that it had then. Cycles are found by
 * Tarjan's algorithm, without recursion, and a digest does not depend on the order in which objects were asked for.
 */
export class Merkle<Fact> {
  readonly #describe: (value: object) => Description<Fact>;
  readonly #portable: (text: string) => string;
  readonly #vertices = new WeakMap<object, Vertex<Fact>>();

  /** `portable` takes out of a string what must not be in a key. */
  constructor(describe: (value: object) => Description<Fact>, portable: (text: string) => string) {
    this.#describe = describe;
    this.#portable = portable;
  }

  digestOf(value: unknown): Digest {
    return isObject(value) ? this.vertexOf(value).digest : digestBytes(this.#encode(value));
  }

  #encode(primitive: unknown): string {
    if (typeof primitive === "string") return JSON.stringify(this.#portable(primitive));
    if (typeof primitive === "symbol") return `symbol${JSON.stringify(primitive.description ?? null)}`;
    if (typeof primitive === "bigint") return `${primitive}n`;
    return Object.is(primitive, -0) ? "-0" : String(primitive);
  }

  #known(value: object): Vertex<Fact> | undefined {
    // Asking the WeakMap first and `instanceof` never keeps a proxy's traps from running.
    return this.#vertices.get(value) ?? (adopted.get(value) as Vertex<Fact> | undefined);
  }

  vertexOf(root: object): Vertex<Fact> {
    const known = this.#known(root);
    if (known) return known;

    const path: { readonly vertex: Vertex<Fact>; readonly items: readonly unknown[] }[] = [];
    const unfinished: Vertex<Fact>[] = [];
    let count = 0;
    const enter = (value: object): Vertex<Fact> => {
      const { items, facts, isWorldly = false } = this.#describe(value);
      const vertex = new Vertex<Fact>();
      if (facts) vertex.facts = facts.slice();
      vertex.isWorldly = isWorldly;
      vertex.order = vertex.low = count++;
      this.#vertices.set(value, vertex);
      path.push({ vertex, items });
      unfinished.push(vertex);
      return vertex;
    };

    const top = enter(root);
    for (let frame = path.at(-1); frame; frame = path.at(-1)) {
      const { vertex, items } = frame;
      if (vertex.items.length < items.length) {
        const item = items[vertex.items.length];
        const child = isObject(item) ? (this.#known(item) ?? enter(item)) : this.#encode(item);
        if (typeof child !== "string" && child.order >= 0) vertex.low = Math.min(vertex.low, child.order);
        vertex.items.push(child);
        continue;
      }
      path.pop();
      const parent = path.at(-1)?.vertex;
      if (parent) parent.low = Math.min(parent.low, vertex.low);
      if (vertex.low === vertex.order) finish(unfinished.splice(unfinished.lastIndexOf(vertex)));
    }
    return top;
  }
}

const adopted = new WeakMap<object, Vertex<unknown>>();

/** A token that any {@link Merkle} reads as this vertex: the object as it was, whatever has become of it. */
export function snapshot(vertex: Vertex<unknown>): object {
  const token = {};
  adopted.set(token, vertex);
  return token;
}

/** Closes one strongly connected component. All that it points to outside itself is finished already. */
function finish<Fact>(members: readonly Vertex<Fact>[]): void {
  let cyclic = false;
  for (const member of members) {
    member.items = member.items.map((item) => {
      if (typeof item === "string") return item;
      if (item.order >= 0 || item.bearsFacts) member.links.push(item);
      member.bearsFacts ||= item.bearsFacts;
      member.isWorldly ||= item.isWorldly;
      cyclic ||= item.order >= 0;
      return item.order >= 0 ? item : `#${item.digest}`;
    });
  }
  const bearsFacts = members.some((member) => member.bearsFacts || member.facts.length > 0);
  const isWorldly = members.some((member) => member.isWorldly);
  for (const member of members) {
    member.order = -1;
    member.isWorldly = isWorldly;
    member.bearsFacts = bearsFacts;
    // An array that has been pushed to holds room for many more.
    member.links = member.links.slice();
    if (!cyclic && member.digest) member.items = NO_ITEMS;
  }
}
