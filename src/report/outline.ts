import { isSource, isStep, isUnbuilt, type RunNode, titleOfNode } from "../store/run-record.ts";
import { formatDuration } from "../text/units.ts";
import { type Counts, countsOf, inWords, STATES, type State, stateOf, withCommas } from "./states.ts";

/** One thing to draw: a step, a source or a param, or all the items of a fan-out. */
export interface Box {
  /** That of its first node. */
  readonly id: number;
  /** An `unbuilt` one stands for the steps of a callback that cannot be called yet. */
  readonly kind: "step" | "source" | "param" | "unbuilt";
  readonly title: string;
  readonly note: string;
  readonly members: readonly RunNode[];
  /** Only a step has one, and a source that failed. */
  readonly state: State | undefined;
  readonly counts: Counts;
  readonly isEphemeral: boolean;
}

export interface Edge {
  readonly from: number;
  readonly to: number;
  /** What the consumer calls it. */
  readonly name: string;
  /** Nothing flows along it: the consumer only waits. */
  readonly isOrder: boolean;
}

/** A run's graph without its plumbing. */
export interface Outline {
  readonly boxes: readonly Box[];
  readonly edges: readonly Edge[];
}

/** Gives the same text for nodes that belong in one box, and that box's title. */
type Grouping = (node: RunNode) => readonly [key: string, title: string];

/** More unlabelled steps of one name than this are a fan-out that a loop made. */
const MOST_NAMESAKES = 6;
/** The most that can be laid out in about a second. */
const DRAWABLE = { boxes: 150, edges: 400, bands: 24 };

function boxKindOf(node: RunNode): Box["kind"] | undefined {
  if (isStep(node)) return "step";
  if (isSource(node)) return "source";
  if (node.kind === "param") return "param";
  return node.status === "failed" || isUnbuilt(node) ? "unbuilt" : undefined;
}

/** Calls `visit` for each node after all that `before` gives for it. It uses no recursion, and passes over a cycle. */
export function inOrder(
  nodes: readonly RunNode[],
  before: (node: RunNode) => readonly number[],
  visit: (node: RunNode) => void,
): void {
  const stages = new Uint8Array(nodes.length);
  const pending = nodes.map(({ id }) => id).reverse();
  for (let id = pending.at(-1); id !== undefined; id = pending.at(-1)) {
    const stage = stages[id];
    stages[id] = stage === 0 ? 1 : 2;
    if (stage === 0) {
      for (const earlier of before(nodes[id] as RunNode)) if (stages[earlier] === 0) pending.push(earlier);
      continue;
    }
    pending.pop();
    if (stage === 1) visit(nodes[id] as RunNode);
  }
}

export function needsOf({ inputs, built = [], builtBy }: RunNode, nodes: readonly RunNode[]): number[] {
  return [...inputs, ...built, ...(nodes[builtBy ?? -1]?.inputs ?? [])];
}

function byName(nodes: readonly RunNode[], root: string): Grouping {
  const uses = new Map<string, number>();
  const keyOf = (node: RunNode): string =>
    boxKindOf(node) === "source" ? `source ${node.place}` : `${boxKindOf(node)} ${node.name}`;
  for (const node of nodes) if (boxKindOf(node)) uses.set(keyOf(node), (uses.get(keyOf(node)) ?? 0) + 1);
  return (node) => {
    const name = node.name?.startsWith(`${root}/`) ? node.name.slice(root.length + 1) : (node.name ?? node.kind);
    const isMany = node.label !== undefined || (uses.get(keyOf(node)) ?? 0) > MOST_NAMESAKES;
    return [isMany ? keyOf(node) : isStep(node) || !node.name ? `${node.id}` : `${node.kind} ${name}`, name];
  };
}

function byPattern(node: RunNode): readonly [string, string] {
  const title =
    boxKindOf(node) === "source"
      ? `*${/\.\w+$/.exec(node.name ?? "")?.[0] ?? ""}`
      : (node.name ?? node.kind).replace(/\d+/g, "#");
  return [`${boxKindOf(node)} ${title}`, title];
}

function byDepth(nodes: readonly RunNode[]): Grouping {
  const depths = new Uint32Array(nodes.length);
  const before = (node: RunNode): number[] => needsOf(node, nodes);
  inOrder(nodes, before, (node) => {
    depths[node.id] = before(node).reduce((most, id) => Math.max(most, depths[id] ?? 0), 0) + Number(isStep(node));
  });
  const width = Math.ceil((depths.reduce((a, b) => Math.max(a, b), 0) || 1) / DRAWABLE.bands);
  return (node) => {
    const band = Math.ceil((depths[node.id] ?? 0) / width);
    const title = isStep(node)
      ? `depth ${width === 1 ? band : `${(band - 1) * width + 1}–${band * width}`}`
      : `${boxKindOf(node)}s`;
    return [title, title];
  };
}

/** With `isBounded`, steps with like names or at like depths share boxes until there are few enough to lay out. */
export function outlineOf(nodes: readonly RunNode[], root: string, isBounded: boolean): Outline {
  for (const grouping of [byName(nodes, root), byPattern]) {
    const groups = groupsOf(nodes, grouping);
    if (isBounded && groups.length > DRAWABLE.boxes) continue;
    const outline = outlineFrom(nodes, groups);
    if (!isBounded || outline.edges.length <= DRAWABLE.edges) return outline;
  }
  return outlineFrom(nodes, groupsOf(nodes, byDepth(nodes)));
}

type Group = readonly [title: string, members: RunNode[]];

function groupsOf(nodes: readonly RunNode[], grouping: Grouping): Group[] {
  const groups = new Map<string, Group>();
  for (const node of nodes) {
    if (!boxKindOf(node) || twinOf(node, nodes)) continue;
    const [key, title] = grouping(node);
    if (!groups.get(key)?.[1].push(node)) groups.set(key, [title, [node]]);
  }
  return [...groups.values()];
}

/** The step that this one is over again. */
function twinOf(node: RunNode, nodes: readonly RunNode[]): RunNode | undefined {
  const first = isStep(node) ? nodes[node.built?.[0] ?? -1] : undefined;
  return first?.label === node.label ? first : undefined;
}

function boxOf([name, members]: Group): Box {
  const first = members[0] as RunNode;
  const kind = boxKindOf(first) ?? "step";
  const counts = countsOf(kind === "step" ? members : members.filter(({ status }) => status === "failed"));
  const state = counts[0]?.[0];
  const files = new Set(kind === "source" ? members.flatMap((member) => member.files ?? member.name ?? []) : []).size;
  const isVaried = kind === "source" && members.some((member) => member.name !== first.name);
  let note = state
    ? STATES[state].word
    : kind === "param"
      ? (first.value ?? "param")
      : kind === "unbuilt"
        ? "not built yet"
        : first.kind === "file" && files === 1
          ? "file"
          : `${withCommas(files)} ${files === 1 ? "file" : "files"}`;
  if (members.length > 1 && state) note = inWords(counts);
  else if (first.duration !== undefined && stateOf(first) === "computed")
    note += ` in ${formatDuration(first.duration)}`;
  const title =
    kind === "step" && members.length === 1
      ? titleOfNode(first)
      : isVaried && !/^\*|^sources$/.test(name)
        ? `${name.replace(/.*\//, "")}, …`
        : name;
  return {
    id: first.id,
    kind,
    title,
    note,
    members,
    state,
    counts,
    isEphemeral: members.every(({ cache }) => cache === "ephemeral"),
  };
}

/** For each box that a node's value comes from, the name that it has picked up on the way. `null` is for mere order. */
type Origins = ReadonlyMap<number, string | null>;

function outlineFrom(nodes: readonly RunNode[], groups: readonly Group[]): Outline {
  const boxes = groups.map(boxOf);
  const boxIds = new Map(boxes.flatMap((box) => box.members.map(({ id }) => [id, box.id] as const)));
  const origins: Origins[] = [];
  const merged = (ids: readonly number[]): Origins => {
    if (ids.length === 1) return origins[ids[0] ?? -1] ?? new Map();
    const all = new Map<number, string | null>();
    for (const id of ids)
      for (const [box, name] of origins[id] ?? []) if (!all.get(box)) all.set(box, name ?? all.get(box) ?? null);
    return all;
  };
  const sourcesOf = (node: RunNode): readonly number[] =>
    boxIds.has(node.id) ? [] : node.built?.length ? node.built : node.inputs;
  inOrder(nodes, sourcesOf, (node) => {
    const box = boxIds.get(node.id);
    const name = node.kind === "pick" ? node.name : node.kind === "after" ? null : undefined;
    // A stage comes after the one before it, which says all that need be said of earlier ones.
    const latest = node.kind === "after" ? node.inputs.filter((id) => nodes[id]?.kind !== "after") : [];
    const from =
      box === undefined
        ? merged(latest.length > 0 ? latest : sourcesOf(node))
        : new Map([[box, node.outputs?.length === 1 && node.kind === "command" ? (node.outputs[0]?.name ?? "") : ""]]);
    origins[node.id] = name === undefined ? from : new Map(Array.from(from.keys(), (id) => [id, name]));
  });

  const steps = new Set(boxes.filter(({ kind }) => kind === "step").map(({ id }) => id));
  const edges = boxes.flatMap(({ id: to, members }) => {
    const names = new Map<number, Set<string | null>>();
    const add = (input: number, given: string | undefined): void => {
      for (const [from, name] of origins[input] ?? [])
        if (from !== to) names.set(from, (names.get(from) ?? new Set()).add(given ?? name));
    };
    for (const { inputs, inputNames, builtBy } of members) {
      inputs.forEach((input, i) => void add(input, inputNames?.[i]));
      const builder = nodes[builtBy ?? -1];
      const hasSibling = inputs.some((input) =>
        [...(origins[input]?.keys() ?? [])].some((from) => steps.has(from) && nodes[from]?.builtBy === builtBy),
      );
      if (builder && !hasSibling) for (const input of builder.inputs) add(input, builder.kind === "each" ? "each" : "");
    }
    const all = Array.from(names, ([from, given]): Edge => {
      const texts = [...given].filter((name) => name);
      // The files of a fan-out may each have a name of their own.
      const name = texts.length > 3 ? "" : texts.join(", ");
      return { from, to, name, isOrder: given.size === 1 && given.has(null) };
    });
    return all.some(({ from, isOrder }) => !isOrder && steps.has(from)) ? all.filter(({ isOrder }) => !isOrder) : all;
  });
  return { boxes, edges };
}
