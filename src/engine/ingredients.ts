import { redact } from "../executors/environment.ts";
import { Survey } from "../executors/in-situ/survey.ts";
import { engineOf } from "../executors/services.ts";
import { nameOf } from "../keys/code/bindings.ts";
import type { Trace } from "../keys/code/trace.ts";
import { abridge, type Digest, digestOf } from "../keys/digest.ts";
import { DirHandle, type Handle, isHandle } from "../store/handles.ts";
import type { Ingredient } from "../store/record.ts";
import type { Frame, Node } from "./graph.ts";
import type { Result } from "./result.ts";
import type { Session } from "./session.ts";
import { argumentFields, framesOf, type Keyed, sharedVariables, type Task } from "./step-key.ts";

/** How many members of one input are listed. Within a fan-out fewer are, since every item's record repeats them. */
const MOST_ITEMS = { alone: 20_000, inFanOut: 100 };
/** How far up the search for named inputs goes. Past it, a change is put down to the input as a whole. */
const MOST_VISITED = 200;
const LONGEST_SHOWN = 60;

/** The names of functions that have no free variables, which nothing else has had a reason to look up. */
const closedNames = new Map<Digest, string>();

const itemStates = new WeakMap<Frame, string>();

/** All that one call of an `each` callback could see of its list. */
function itemOf(frame: Frame): string | undefined {
  const { builder, item, index } = frame;
  if (!builder.is("each")) return undefined;
  if (!itemStates.has(frame)) {
    const digest = isHandle(item) ? item.identity.located : frame.argument();
    itemStates.set(frame, abridge(digest) + (builder.spec.fn.length === 1 ? "" : ` ${index}`));
  }
  return itemStates.get(frame);
}

/** Lists what a step's key was made of, under names that its author would recognise. */
export class Pantry {
  readonly #session: Session;
  readonly #producerOf: (handle: Handle) => Node | undefined;

  constructor(session: Session, producerOf: (handle: Handle) => Node | undefined) {
    this.#session = session;
    this.#producerOf = producerOf;
  }

  /** Without `keyed`, only what does not depend on the inputs. */
  ingredientsOf(task: Task, keyed?: Keyed): Ingredient[] {
    const found = new Map<string, Ingredient>();
    const add = (ingredient: Ingredient): void => {
      let { name } = ingredient;
      for (let n = 2; found.has(name) && found.get(name)?.state !== ingredient.state; n++)
        name = `${ingredient.name} (${n})`;
      found.set(name, { ...ingredient, name });
    };
    const { version } = task.spec.settings;
    if (version !== undefined) add({ name: "version", state: redact(version, this.#session.secrets) });
    this.#codeOf(task).forEach(add);
    if (!keyed) return [...found.values()];

    if (keyed.upstream) add({ name: "upstream", state: abridge(keyed.upstream) });
    const most = task.label === undefined ? MOST_ITEMS.alone : MOST_ITEMS.inFanOut;
    this.#inputsOf(task, most).forEach(add);
    for (const frame of framesOf(task)) {
      const item = itemOf(frame);
      for (const { name, state } of this.#inputsOf(frame.builder, 0)) add({ name: `context ${name}`, state, item });
    }
    for (const [{ builder }, variable] of sharedVariables(task)) {
      const name = `code ${variable}, which a callback writes to, so that all its input counts`;
      add({
        name,
        state: abridge(
          digestOf("shared", builder.code?.digest ?? "", builder.inputs[0]?.result?.identity.located ?? ""),
        ),
      });
    }
    return [...found.values()];
  }

  #codeOf(node: Node): Ingredient[] {
    const { spec } = node;
    if (spec.kind === "command") {
      const text = digestOf(
        "command",
        spec.settings.trackCode ? (spec.script ?? null) : null,
        spec.okCodes,
        JSON.stringify(spec.outputs),
      );
      return [
        { name: "command", state: abridge(text) },
        { name: "arguments", state: abridge(digestOf("arguments", argumentFields(spec))) },
      ];
    }
    if (spec.kind === "function" && spec.builtIn && node.code) {
      const plan = digestOf("plan", spec.builtIn.plan(engineOf(this.#session.services)));
      return [{ name: `code the plan of ${spec.name}`, state: abridge(plan) }, ...this.#partsOf(node.code)];
    }
    const fn = spec.kind === "function" ? spec.run : spec.kind === "map" ? spec.fn : undefined;
    const code = node.code && fn ? this.#partsOf(node.code) : [];
    if (node.code && fn && code.length === 0) {
      const { digest } = node.code;
      const file = (): string => this.#session.tracker.project.nameOf(spec.site?.position?.file ?? this.#session.root);
      if (!closedNames.has(digest)) closedNames.set(digest, `code ${nameOf(fn) || "a function"} in ${file()}`);
      code.push({ name: closedNames.get(digest) ?? "", state: abridge(digestOf("part", [digest])) });
    }
    if (!node.format) return code;
    return [...code, ...this.#partsOf(node.format), { name: "format", state: abridge(node.format.digest) }];
  }

  #partsOf(trace: Trace): Ingredient[] {
    const parts = Object.entries(trace.parts()).map(([name, state]) => ({ name, state }));
    const files = trace.handles().flatMap((handle) => (isHandle(handle) ? [handle] : []));
    const inputs = files.slice(0, MOST_ITEMS.inFanOut).map((handle) => {
      return { name: `input ${this.#nameOfHandle(handle)}`, state: abridge(handle.identity.located) };
    });
    return [...parts, ...inputs];
  }

  #nameOfHandle(handle: Handle): string {
    return handle.relativePath ?? this.#producerOf(handle)?.title ?? handle.name;
  }

  /** Walks up through the plumbing to the steps, sources and params that the user named. */
  #inputsOf(start: Node, most: number): Ingredient[] {
    const ingredients: Ingredient[] = [];
    const pending = new Map<Node, string>();
    const follow = (consumer: Node, name: string): void =>
      consumer.inputs.forEach((input, i) => {
        const own = consumer.spec.kind === "function" ? consumer.spec.inputNames[i] : undefined;
        if (!pending.has(input)) pending.set(input, own ?? name);
      });
    follow(start, "an argument");

    for (const [node, name] of pending) {
      const { spec, result } = node;
      if (!result || spec.kind === "after") continue;
      const isDerived = result.kind === "lazy" && result.node === node && !result.stored && spec.kind !== "pick";
      const isOpen = pending.size + node.inputs.length < MOST_VISITED;
      if (isOpen && (isDerived || spec.kind === "all")) {
        const code = this.#codeOf(node).map((part) =>
          node.is("function") && part.name.startsWith("code run in ") ? { ...part, owner: node.name } : part,
        );
        ingredients.push(...code, ...(node.code && !isDerived ? this.#partsOf(node.code) : []));
        follow(node, name);
      } else if (isOpen && spec.kind === "flatMap" && node.built?.[0]) pending.set(node.built[0], name);
      else if (result.kind === "known" && result.value instanceof Survey) {
        const items = Array.from(result.value.found, ([path, content]) => [path, abridge(content)] as const);
        ingredients.push({
          name: "input files",
          state: abridge(result.identity.content),
          ...(items.length <= MOST_ITEMS.alone && { items }),
        });
      } else if (spec.kind === "param" && result.kind === "known") {
        ingredients.push({ name: `param ${spec.name}`, state: this.#show(result.value, result.identity.content) });
      } else {
        const items = this.#itemsOf(node, result, most);
        ingredients.push({
          name: `input ${this.#nameOf(node, name)}`,
          state: abridge(result.identity.located),
          ...(items && { items }),
        });
      }
    }
    return ingredients;
  }

  #show(value: unknown, digest: Digest): string {
    const text = redact(JSON.stringify(value), this.#session.secrets);
    return text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}… (${abridge(digest)})` : text;
  }

  #nameOf(node: Node, fallback: string): string {
    const { spec, result } = node;
    const [input] = node.inputs;
    if (spec.kind === "function" || spec.kind === "command") return node.title;
    if (spec.kind === "pick" && input)
      return `${input.is("pick") ? fallback : this.#nameOf(input, fallback)}.${spec.key}`;
    if ((spec.kind === "sheet" || spec.kind === "asFile") && input) return this.#nameOf(input, fallback);
    if (result?.kind === "known" && isHandle(result.value)) return this.#nameOfHandle(result.value);
    return node.name ?? (fallback === "an argument" ? node.built?.[0]?.name : undefined) ?? fallback;
  }

  #itemsOf(node: Node, result: Result, most: number): Ingredient["items"] {
    if (result.kind === "group" && node.is("each", "all") && result.parts.length <= most) {
      return result.parts.map((part, i) => {
        const member = (node.built ?? node.inputs)[i] as Node;
        return [this.#nameOf(member, result.labels?.[i] ?? `${i}`), abridge(part.identity.located)];
      });
    }
    if (result.kind !== "known") return undefined;
    const isDir = result.value instanceof DirHandle;
    const count = isDir ? (result.value as DirHandle).contents.entries.length : result.handles.length;
    if (count > most || !(isDir || node.is("glob"))) return undefined;
    const files = isDir ? (result.value as DirHandle).files() : (result.handles as Handle[]);
    return files.map((file) => [this.#nameOfHandle(file), abridge(file.identity.content)]);
  }
}
