import { relative } from "node:path";
import { showCommand } from "../executors/command-line.ts";
import { abridge } from "../keys/digest.ts";
import { type CommandSpec, isTask, type Word } from "../steps/spec.ts";
import { DirHandle, type Handle, isHandle } from "../store/handles.ts";
import { filesOf, type StepRecord } from "../store/record.ts";
import type { Findings, NodeInfo, Outcome, StoredRef } from "../store/run-record.ts";
import { outOfPack } from "../text/packed.ts";
import { shellQuote } from "../text/shell-quote.ts";
import type { Site } from "../text/site.ts";
import type { Node } from "./graph.ts";

/* What events say of nodes. All of it is for people, and no decision rests on any. */

const LONGEST_VALUE = 2000;
const MOST_WORDS = 200;
/** Of one folder. */
const MOST_FILES = 1000;
const places = new WeakMap<Site, string | undefined>();

function placeOf(site: Site | undefined, root: string): string | undefined {
  if (site && !places.has(site))
    places.set(site, site.position && `${relative(root, outOfPack(site.position.file, root))}:${site.position.line}`);
  return site && places.get(site);
}

export function fromRoot(path: string, root: string): string {
  return path.startsWith(`${root}/`) ? path.slice(root.length + 1) : path;
}

export function infoOf(node: Node, root: string): NodeInfo {
  const { id, spec, name, label, inputs, frame } = node;
  const info = {
    id,
    kind: spec.kind,
    name,
    label,
    inputs: inputs.map((input) => input.id),
    builtBy: frame?.builder.id,
  };
  if (!isTask(spec))
    return "path" in spec || spec.kind === "param" ? { ...info, place: placeOf(spec.site, root) } : info;
  const { cache, description, version } = spec.settings;
  return Object.assign(info, {
    cache: cache === "store" ? undefined : cache,
    description,
    version,
    place: placeOf(spec.site, root),
    inputNames: spec.kind === "function" ? spec.inputNames : undefined,
    command: spec.kind === "command" ? commandOf(node, spec, root) : undefined,
    code: node.code && abridge(node.code.digest),
  });
}

/** A source as its path, and anything else as the name of the step or param that it comes from. */
function mentionOf(input: Node, root: string): string {
  let node = input;
  let part = "";
  for (; node.inputs[0] && node.is("pick", "map", "asFile", "archive", "sheet"); node = node.inputs[0]) {
    if (node.is("pick")) part = `.${node.name}${part}`;
  }
  const { spec, name } = node;
  if (spec.kind === "constant" && isHandle(spec.value)) return shellQuote(spec.value.relativePath ?? spec.value.name);
  if (spec.kind === "file" || spec.kind === "dir") return shellQuote(fromRoot(name ?? "", root));
  return `\${${name === undefined ? "…" : part === `.${name}` ? name : name + part}}`;
}

function commandOf({ inputs }: Node, { script, gaps, stdin, env, outputs }: CommandSpec, root: string): string {
  const show = (word: Word): string => {
    if (typeof word === "string") return shellQuote(word);
    if ("output" in word) return `\${${outputs[word.output]?.key}}`;
    if ("list" in word) return `\${listOf(${showAll(word.list)})}`;
    return (
      mentionOf(inputs[word.input] as Node, root) + (word.within === undefined ? "" : `/${shellQuote(word.within)}`)
    );
  };
  const showAll = (words: readonly Word[]): string =>
    words.slice(0, MOST_WORDS).map(show).join(" ") + (words.length > MOST_WORDS ? " …" : "");
  const settings = env.map(([name, words]) => `${name}=${showAll(words)}\n`).join("");
  return (
    settings +
    showCommand(script, gaps.map(showAll)) +
    (stdin === undefined ? "" : ` < ${show(stdin).slice(0, LONGEST_VALUE)}`)
  );
}

/** For a node that has just got its result. Most have nothing to tell. */
export function findingsOf({ spec, result, code }: Node, root: string): Findings | undefined {
  if (spec.kind === "function") return filesBehind(code?.handles() ?? [], root);
  if (result?.kind !== "known") return undefined;
  if (spec.kind === "param") {
    const text = JSON.stringify(result.value);
    return { value: text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text };
  }
  if (spec.kind === "constant") return filesBehind(result.handles, root);
  return "path" in spec ? { ...filesBehind(result.handles, root), value: abridge(result.identity.content) } : undefined;
}

function filesBehind(handles: readonly unknown[], root: string): Findings | undefined {
  const files: string[] = [];
  const stored: StoredRef[] = [];
  for (const handle of handles.filter(isHandle) as Handle[]) {
    for (const { bytes, name } of handle instanceof DirHandle ? handle.files().slice(0, MOST_FILES) : [handle]) {
      if (bytes.object) stored.push({ path: bytes.object.path, name, size: bytes.size });
      else if (bytes.origin !== undefined) files.push(fromRoot(bytes.origin, root));
    }
  }
  if (stored.length > 0) return { files: files.length > 0 ? files : undefined, stored };
  return files.length > 0 ? { files } : undefined;
}

/** What a step's record adds to its outcome in the run `id`. */
export function factsOf(record: StepRecord, id: string): Partial<Outcome> {
  const { key, result, logs, logEnd, run, user, host, started, reason } = record;
  const streams = Object.entries(logs).map(([name, { path, size }]) => ({ path, name, size }));
  return {
    key,
    outputs: filesOf(result).map(({ object: { path, size }, name, part }) => ({ path, name, size, part })),
    logs: streams.length > 0 ? streams : undefined,
    logEnd,
    table: result.kind === "dir" ? result.table : undefined,
    origin: run === id ? undefined : { run, user, host, started, reason },
  };
}
