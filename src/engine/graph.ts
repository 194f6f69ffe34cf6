import { tracesOf } from "../keys/code/step-traces.ts";
import type { Trace } from "../keys/code/trace.ts";
import { expectingEntries, type Tracker } from "../keys/code/tracker.ts";
import type { Digest } from "../keys/digest.ts";
import { withOptions } from "../steps/settings.ts";
import { isTask, type Spec } from "../steps/spec.ts";
import { type Step, serialOf, specOf } from "../steps/step.ts";
import { isHandle } from "../store/handles.ts";
import { publicUrl } from "../store/remote/http.ts";
import { type Outcome, titleOf } from "../store/run-record.ts";
import type { Lineage, Result } from "./result.ts";
import type { Session } from "./session.ts";

/** One call of an `each` or `flatMap` callback. */
export interface Frame {
  readonly builder: Node;
  /** The steps that the call made have serials from `first` up to, but not including, `end`. */
  readonly first: number;
  readonly end: number;
  readonly label: string | undefined;
  readonly lineage: Lineage;
  /** What the callback was called with. */
  readonly item: unknown;
  readonly index: number;
  /** The digest of the item. */
  readonly argument: () => Digest;
  /** The outer variables that the callback writes to. */
  readonly writes: ReadonlySet<string>;
}

const READ_TOGETHER = 100;

export const NO_NODES: readonly Node[] = [];

/** A step within one run. */
export class Node<S extends Spec = Spec> {
  /** Given when the node is scheduled. A step that a callback has captured but not used yet has none. */
  id = -1;
  readonly spec: S;
  /** The callback call that made the step, if any did. */
  readonly frame: Frame | undefined;
  readonly inputs: readonly Node[];
  /** The length of the longest path that leads to it. */
  readonly depth: number;
  /** What its function or plain value reaches, read when the node was made. */
  code: Trace | undefined;
  format: Trace | undefined;
  /** The steps that its callback could go on to use. */
  captured = NO_NODES;
  /** What it waited for after its inputs: the steps that its callback built, or the step that it repeats. */
  built: readonly Node[] | undefined;
  result: Result | undefined;
  outcome: Outcome | undefined;
  /** Its callback has returned a promise or a stream, and so may have read the files that it was given. */
  hasAwaited = false;
  /** When its latest attempt began, in milliseconds since the run did. */
  started: number | undefined;
  /** With no result, the node that is to blame. */
  blockedBy: Node | undefined;

  constructor(spec: S, frame: Frame | undefined, inputs: readonly Node[]) {
    this.spec = spec;
    this.frame = frame;
    this.inputs = inputs;
    this.depth = inputs.reduce((deepest, input) => Math.max(deepest, input.depth), frame?.builder.depth ?? 0) + 1;
  }

  is<Kind extends Spec["kind"]>(...kinds: Kind[]): this is Node<Spec & { kind: Kind }> {
    return (kinds as string[]).includes(this.spec.kind);
  }

  get name(): string | undefined {
    const spec: Spec = this.spec;
    return "name" in spec ? spec.name : "path" in spec ? publicUrl(spec.path) : "key" in spec ? spec.key : undefined;
  }

  get label(): string | undefined {
    const spec: Spec = this.spec;
    return this.frame?.label ?? (spec.kind === "command" ? spec.label : undefined);
  }

  /** What a message calls it. */
  get title(): string {
    const { kind } = this.spec;
    if (isTask(this.spec)) return titleOf(this.spec.name, this.label);
    if (kind === "archive") return this.inputs[0]?.title ?? kind;
    return this.name === undefined ? kind : `${kind}(${JSON.stringify(this.name)})`;
  }
}

/** The results of some nodes that are known to have one. */
export function resultsOf(nodes: readonly Node[]): Result[] {
  return nodes.map((node) => node.result as Result);
}

/** The innermost call, from `frame` outwards, that made a step. */
function ownerOf(step: Step<unknown>, frame: Frame | undefined): Frame | undefined {
  const serial = serialOf(step);
  let owner = frame;
  while (owner && (serial < owner.first || serial >= owner.end)) owner = owner.builder.frame;
  return owner;
}

/** Turns steps into nodes, one for each step however often it is used. */
export class Graph {
  readonly #nodes = new Map<Step<unknown>, Node>();
  readonly #tracker: Tracker;
  readonly #steps: Session["steps"];
  readonly #engine: "duckdb" | "spark";
  readonly #onNode: (node: Node) => void;

  /** `onNode` hears of each node once its inputs and what it has captured are nodes too. */
  constructor(
    tracker: Tracker,
    engine: "duckdb" | "spark",
    onNode: (node: Node) => void,
    steps: Session["steps"] = {},
  ) {
    this.#steps = steps;
    this.#tracker = tracker;
    this.#engine = engine;
    this.#onNode = onNode;
  }

  get nodes(): Iterable<Node> {
    return this.#nodes.values();
  }

  /** Adds a step and all that it could lead to. Their code is read now, before any of them has run. */
  add(step: Step<unknown>, frame?: Frame): Node {
    const made: Node[] = [];
    const root = this.#addWithInputs(step, frame, made);
    for (const node of made) {
      if (!node.is("each", "flatMap")) continue;
      node.captured = (node.code?.steps() ?? []).map((captured) => this.#addWithInputs(captured, node.frame, made));
    }
    for (const node of made) this.#onNode(node);
    return root;
  }

  /** Adds what some calls of a callback gave. */
  addAll(calls: readonly { readonly step: Step<unknown>; readonly frame: Frame }[]): Node[] {
    return Array.from({ length: Math.ceil(calls.length / READ_TOGETHER) }, (_, i) => {
      const some = calls.slice(i * READ_TOGETHER, (i + 1) * READ_TOGETHER);
      const specs = some.map(({ step }) => specOf(step));
      const fns = specs.flatMap((spec) =>
        spec.kind === "function" && spec.settings.trackCode && !spec.builtIn ? spec.run : [],
      );
      return expectingEntries(fns, () => some.map(({ step, frame }) => this.add(step, frame)));
    }).flat();
  }

  #withSettings(spec: Spec): Spec {
    if (!isTask(spec) || !Object.hasOwn(this.#steps, spec.name)) return spec;
    return { ...spec, settings: withOptions(spec.settings, spec.name, this.#steps[spec.name] ?? {}, []) };
  }

  #addWithInputs(root: Step<unknown>, frame: Frame | undefined, made: Node[]): Node {
    const pending = [root];
    for (let step = pending.at(-1); step; step = pending.at(-1)) {
      const spec = specOf(step);
      const missing = this.#nodes.has(step) ? undefined : spec.inputs.filter((input) => !this.#nodes.has(input));
      for (const input of missing?.reverse() ?? []) pending.push(input);
      if (missing?.length) continue;
      pending.pop();
      if (!missing) continue;
      const inputs = spec.inputs.length === 0 ? NO_NODES : spec.inputs.map((input) => this.#nodes.get(input) as Node);
      const node = new Node(this.#withSettings(spec), ownerOf(step, frame), inputs);
      if (spec.kind !== "constant" || !isHandle(spec.value))
        Object.assign(node, tracesOf(spec, this.#tracker, this.#engine));
      this.#nodes.set(step, node);
      made.push(node);
    }
    return this.#nodes.get(root) as Node;
  }
}
