import type { UserError } from "../text/errors.ts";
import { nearest } from "../text/suggest.ts";
import { concatenate, LARGEST, merge } from "./merge.ts";
import { DEEPEST } from "./parse.ts";
import { spell } from "./render.ts";
import { faultAt, isShape, type Layers, type Reference, type Shape, type Tree, textAt } from "./tree.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

/** What a reference to nothing gives: an error, its own text, or a null in the place of the whole value that it is in. */
export type Unanswered = "refuse" | "keep" | "unset";

/** How many values may wait for each other. */
const LONGEST_CHAIN = 1000;
const MOST_WORK = 5 * LARGEST.values;

/** Works out the values of a tree, each when it is first asked for. So a value that nothing uses cannot fail. */
export class Resolver {
  readonly root: Tree;
  readonly #environment: Environment;
  readonly #unanswered: Unanswered;
  /** The nulls that stand for references to nothing. */
  readonly #unset = new Set<Shape | string>();
  readonly #known = new Map<Tree, Shape | undefined>();
  /** Those that are being worked out, outermost first. */
  readonly #open = new Set<Tree>();
  /** Those of them that a reference has come back to. */
  readonly #circular = new Set<Tree>();
  #work = 0;

  constructor(root: Tree, environment: Environment, unanswered: Unanswered = "refuse") {
    this.root = root;
    this.#environment = environment;
    this.#unanswered = unanswered;
  }

  #spend(amount: number, tree: Tree): void {
    this.#work += amount;
    if (this.#work > MOST_WORK) throw faultAt(tree, "the config grows too large here", "Check its substitutions.");
  }

  /** Gives nothing for an optional reference to nothing. */
  shapeOf(given: Tree): Shape | undefined {
    let tree = given;
    // A value that refers to its own key means what the key held before.
    while (tree.kind === "layers" && this.#open.has(tree)) tree = tree.older;
    if (isShape(tree)) return tree;
    if (this.#known.has(tree)) return this.#known.get(tree);
    if (this.#open.has(tree)) {
      this.#circular.add(tree);
      return undefined;
    }
    if (this.#open.size > LONGEST_CHAIN)
      throw faultAt(tree, `more than ${LONGEST_CHAIN} values wait for each other here`);
    this.#open.add(tree);
    try {
      const shape = this.#workOut(tree);
      this.#spend(
        1 + (shape?.kind === "object" ? shape.fields.size : shape?.kind === "list" ? shape.items.length : 0),
        tree,
      );
      this.#known.set(tree, shape);
      return shape;
    } finally {
      this.#open.delete(tree);
      this.#circular.delete(tree);
    }
  }

  #workOut(tree: Exclude<Tree, Shape>): Shape | undefined {
    switch (tree.kind) {
      case "link":
        return linked(this.shapeOf(tree.target));
      case "reference":
        return linked(this.#follow(tree));
      case "layers":
        return this.#flatten(tree);
      case "concatenation": {
        const parts = tree.parts.flatMap((part) => (typeof part === "string" ? part : (this.shapeOf(part) ?? [])));
        return parts.find((part): part is Shape => this.#unset.has(part)) ?? concatenate(parts, tree.at);
      }
    }
  }

  #flatten({ older, newer }: Layers): Shape | undefined {
    const top = this.shapeOf(newer);
    if (top && (top.kind !== "object" || top.isFinal)) return top;
    const below = this.shapeOf(older);
    return top ? (merge(below, top) as Shape) : below;
  }

  /** What is written at a path, before it is worked out. */
  treeAt(path: readonly string[], from = this.root): Tree | undefined {
    let tree: Tree | undefined = from;
    for (const key of path) {
      const shape: Shape | undefined = tree && this.shapeOf(tree);
      tree = shape?.kind === "object" ? shape.fields.get(key) : undefined;
    }
    return tree;
  }

  shapeAt(path: readonly string[], from = this.root): Shape | undefined {
    const tree = this.treeAt(path, from);
    return tree && this.shapeOf(tree);
  }

  /** What a reference finds in the tree itself. */
  lookUp({ path, prefix }: Reference): Shape | undefined {
    return (prefix.length > 0 ? this.shapeAt([...prefix, ...path]) : undefined) ?? this.shapeAt(path);
  }

  #follow(reference: Reference): Shape | undefined {
    const { path, isOptional, at } = reference;
    const found = this.lookUp(reference);
    const variable = Object.hasOwn(this.#environment, path.join(".")) ? this.#environment[path.join(".")] : undefined;
    if (found || variable !== undefined || isOptional)
      return found ?? (variable === undefined ? undefined : textAt(variable, at));
    if (this.#unanswered === "refuse" || this.#circular.size > 0) throw this.#undefined(reference);
    if (this.#unanswered === "keep") return textAt(spell(reference), at);
    const unset: Shape = { kind: "scalar", value: null, text: "null", at };
    this.#unset.add(unset);
    return unset;
  }

  #undefined(reference: Reference): UserError {
    const open = [...this.#open];
    const start = open.findIndex((tree) => this.#circular.has(tree));
    const cycle = start < 0 ? [] : open.slice(start).filter((tree) => tree.kind === "reference");
    if (cycle.length > 1)
      return faultAt(
        reference,
        `these substitutions need each other: ${[...cycle, cycle[0] as Reference].map(spell).join(" -> ")}`,
      );
    const optional = spell({ ...reference, isOptional: true });
    if (cycle.length > 0)
      return faultAt(
        reference,
        `${spell(reference)} refers to itself, and has no earlier value`,
        `If it may have none, write ${optional}.`,
      );
    const parent = this.shapeAt(reference.path.slice(0, -1));
    const near = nearest(reference.path.at(-1) ?? "", parent?.kind === "object" ? parent.fields.keys() : []);
    return faultAt(
      reference,
      `${spell(reference)} is neither in the config nor in the environment`,
      near === undefined ? `Set it, or write ${optional} if it may be missing.` : `Did you mean "${near}"?`,
    );
  }

  /** As JSON holds it. */
  valueOf(tree: Tree, depth = 0): unknown {
    const shape = this.shapeOf(tree);
    this.#spend(shape?.kind === "scalar" ? 4 + (shape.text.length >> 4) : 4, tree);
    if (depth > 2 * DEEPEST)
      throw faultAt(tree, "this value is nested without end", "Does a substitution name an object that holds it?");
    if (!shape || shape.kind === "scalar") return shape?.value;
    if (shape.kind === "list")
      return shape.items.map((item) => this.valueOf(item, depth + 1)).filter((value) => value !== undefined);
    // This defines keys and does not assign them, so `__proto__` stays an ordinary one.
    const entries = Array.from(shape.fields, ([key, value]) => [key, this.valueOf(value, depth + 1)]);
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  }
}

/** An object that was brought from elsewhere merges as a finished value, and not layer by layer. */
function linked(shape: Shape | undefined): Shape | undefined {
  if (shape?.kind !== "object") return shape;
  const link = (target: Tree): Tree =>
    target.kind === "scalar" || target.kind === "list" || target.kind === "link"
      ? target
      : { kind: "link", target, at: target.at };
  return {
    kind: "object",
    fields: new Map(Array.from(shape.fields, ([key, value]) => [key, link(value)])),
    at: shape.at,
  };
}
