import { seesInputOrder } from "../keys/code/tracker.ts";
import { type Digest, digestOf, type Field } from "../keys/digest.ts";
import { type CommandSpec, type FunctionSpec, isTask, type MapSpec, type TaskSpec, type Word } from "../steps/spec.ts";
import { byCodePoint } from "../text/order.ts";
import { type Frame, type Node, resultsOf } from "./graph.ts";
import { type Lineage, mergeLineages } from "./result.ts";

/** Changing how a key is made reruns everyone's pipelines. This number is here so that such a change is deliberate. */
const KEY_FORMAT = 1;

export type Task = Node<TaskSpec>;

export function isTaskNode(node: Node): node is Task {
  return isTask(node.spec);
}

export interface Keyed {
  readonly key: Digest;
  /** With the step's own version. */
  readonly lineage: Lineage;
  /** Without it. */
  readonly upstream: Lineage;
}

export function keyOf(node: Task): Keyed {
  const { spec } = node;
  const { version } = spec.settings;
  const upstream = mergeLineages([node.frame?.lineage, ...node.inputs.map((input) => input.result?.lineage)]);
  const lineage = version === undefined ? upstream : digestOf("version", spec.name, version, upstream ?? null);
  const body = spec.kind === "function" ? functionFields(node, spec) : commandFields(node, spec);
  // What a command in situ does is all in its text. The name of its step is only a label.
  const name = spec.kind === "command" && spec.habitat?.footprint ? null : spec.name;
  return { key: digestOf("step", KEY_FORMAT, name, lineage ?? null, spec.kind, body), lineage, upstream };
}

export function keyOfMap(node: Node<MapSpec>): Digest {
  const source = node.inputs[0]?.result?.identity.located ?? null;
  return digestOf("map", KEY_FORMAT, node.code?.digest ?? null, widenings(node), source);
}

function functionFields(node: Node, { inputNames, run, settings, format, builtIn }: FunctionSpec): Field {
  const inputs = resultsOf(node.inputs).map(({ identity }, i) => [inputNames[i] ?? "", identity.located] as const);
  if (builtIn || !settings.trackCode || !seesInputOrder(run)) inputs.sort(([a], [b]) => byCodePoint(a, b));
  // Untracked code may have captured the item that it was built for, which is all that tells it from its siblings.
  const code = node.code ? [node.code.digest, widenings(node)] : framesOf(node).map((frame) => frame.argument());
  const isUntrackedFormat = !settings.trackCode && node.format?.files().length;
  return [code, (isUntrackedFormat ? format?.suffix : node.format?.digest) ?? null, inputs];
}

function commandFields(node: Node, spec: CommandSpec): Field {
  return [
    spec.settings.trackCode ? (spec.script ?? null) : spec.script !== undefined,
    argumentFields(spec),
    spec.outputs.map(({ key, path, isDir }) => [key ?? null, path, isDir]),
    spec.okCodes,
    resultsOf(node.inputs).map(({ identity }) => identity.content),
    ...(spec.habitat ? [spec.habitat.repeat] : []),
  ];
}

/** What a command is given, apart from the content of its inputs. */
export function argumentFields({ gaps, stdin, env }: CommandSpec): Field {
  const field = (word: Word): Field => {
    if (typeof word === "string") return word;
    if ("list" in word) return word.list.map(field);
    if ("output" in word) return [null, word.output];
    return word.within === undefined ? word.input : [null, word.input, word.within];
  };
  return [
    gaps.map((words) => words.map(field)),
    stdin === undefined ? null : field(stdin),
    env.map(([name, words]) => [name, words.map(field)]),
  ];
}

export function framesOf(node: Node): Frame[] {
  const frames: Frame[] = [];
  for (let frame = node.frame; frame; frame = frame.builder.frame) frames.push(frame);
  return frames;
}

/** The callbacks around a node that write to an outer variable which its code reads, each with that variable. */
export function sharedVariables(node: Node): [frame: Frame, variable: string][] {
  return framesOf(node).flatMap((frame) => {
    const variable = frame.writes.size > 0 ? node.code?.reads(frame.writes) : undefined;
    return variable === undefined ? [] : [[frame, variable] as [Frame, string]];
  });
}

/**
 * Outer variables count as they were at load, so one that a callback fills later depends on all that the callback was
 * given. And what cannot be seen into may have been made from the item that the step was built for.
 */
function widenings(node: Node): Field {
  const shared = sharedVariables(node).map(([{ builder, argument }]) => [
    builder.code?.digest ?? null,
    builder.inputs[0]?.result?.identity.located ?? null,
    argument(),
  ]);
  return node.code?.unseen.length ? [shared, framesOf(node).map((frame) => frame.argument())] : shared;
}
