import { writeFileSync } from "node:fs";
import { lend, viewsOf } from "../executors/workers/lent.ts";
import { type Address, Astray, type Call, type Lent, type Parcel, signaturesOf } from "../executors/workers/order.ts";
import type { Errand } from "../executors/workers/run-worker.ts";
import { digestOf } from "../keys/digest.ts";
import { STANDS_FOR } from "../keys/identity.ts";
import { isRecord } from "../steps/all.ts";
import { isAsyncIterable } from "../steps/format.ts";
import type { FunctionSpec } from "../steps/spec.ts";
import { type EncodedValue, encodeValue, Rows } from "../store/formats/codec.ts";
import { stringify } from "../store/formats/tagged.ts";
import { type Handle, isHandle } from "../store/handles.ts";
import { mapFinding } from "../store/objects.ts";
import { describeHandle, describeProduct } from "../store/results.ts";
import { messageOf } from "../text/errors.ts";
import { type Frame, type Node, resultsOf } from "./graph.ts";
import type { HasBytes, Result } from "./result.ts";
import type { Session } from "./session.ts";
import { framesOf, sharedVariables } from "./step-key.ts";
import type { Values } from "./values.ts";

/** Like a load, it is called when the step's turn has come, and notes the files that it lends. */
type Pack = (handles: Set<HasBytes>) => Promise<Parcel>;

function loaderOptions(): string[] {
  const isLoading = (option = ""): boolean => /^(--(import|require|loader|experimental-loader)|-r)$/.test(option);
  return process.execArgv.filter((option, i, all) => isLoading(option.replace(/=.*/s, "")) || isLoading(all[i - 1]));
}

function isStream(value: unknown): boolean {
  return isAsyncIterable(value) && !isHandle(value);
}

async function lentOf(handles: Set<HasBytes>): Promise<Lent> {
  return { views: await viewsOf([...handles].filter(isHandle)) };
}

/** Writes down for a worker which step it is to run, and on what. */
export class Errands {
  readonly #session: Session;
  readonly #values: Values;
  readonly #calls = new WeakMap<Frame, Promise<string>>();

  constructor(session: Session, values: Values) {
    this.#session = session;
    this.#values = values;
  }

  /** As with values, ephemeral inputs are computed now, and the rest is put off until the step has room. */
  async prepare(task: Node<FunctionSpec>): Promise<(handles: Set<HasBytes>) => Promise<Errand>> {
    const { file, root } = this.#session;
    const outermost = framesOf(task).at(-1)?.builder.spec ?? task.spec;
    const module = file ?? ("module" in outermost ? outermost.module : undefined);
    if (module === undefined) throw new Astray("no worker can find it, since it is not made as a module loads");
    const [, variable] = sharedVariables(task)[0] ?? [];
    if (variable) throw new Astray(`it reads ${variable}, which a callback changes and a worker would see otherwise`);

    const results = resultsOf(task.inputs);
    const packs = await Promise.all(
      task.inputs.map((input, i) => this.#prepare(results[i] as Result, `its input ${task.spec.inputNames[i]}`, input)),
    );
    return async (handles) => {
      const inputs = await mapFinding(packs, (pack) => pack(handles));
      const lent = await lentOf(handles);
      const step = await this.#addressOf(task);
      const given = [...handles].flatMap((handle) => handle.allBytes());
      return {
        origin: { module, root, loader: file === undefined ? loaderOptions() : [] },
        step,
        inputs,
        ...lent,
        given,
      };
    };
  }

  async #prepare(result: Result, what: string, node?: Node): Promise<Pack> {
    if (result.kind === "group") {
      const packs = await Promise.all(result.parts.map((part) => this.#prepare(part, what)));
      return async (handles) => {
        return { kind: "group", keys: result.keys, parts: await mapFinding(packs, (pack) => pack(handles)) };
      };
    }
    if (result.kind === "lazy" && result.stored) {
      const { node: producer, stored, identity } = result;
      return async (handles) => ({
        ...(await this.#inFile(stored.value, handles)),
        identity: identity.content,
        producer: producer.format && (await this.#addressOf(producer)),
      });
    }
    const load = await this.#values.prepare(result);
    return async (handles) => {
      try {
        return await this.#pack(await load(handles), what, handles);
      } catch (error) {
        if (!(error instanceof Astray && node?.is("constant"))) throw error;
        return { kind: "constant", address: await this.#addressOf(node) };
      }
    };
  }

  async #inFile(value: EncodedValue, handles: Set<HasBytes>): Promise<Omit<Parcel & { kind: "file" }, "identity">> {
    handles.add({ allBytes: () => [value.bytes] });
    for (const handle of value.handles) handles.add(handle);
    return { kind: "file", result: await describeProduct({ kind: "value", value, parts: undefined }, lend) };
  }

  async #pack(value: unknown, what: string, handles: Set<HasBytes>): Promise<Parcel> {
    if (isStream(value)) {
      const path = this.#session.workspace.scratchPath();
      const spooled = await encodeValue(value, undefined, path, new AbortController().signal);
      const identity = value instanceof Rows ? value[STANDS_FOR]()[0] : digestOf("spool", spooled.bytes.digest);
      return { ...(await this.#inFile(spooled, handles)), identity };
    }
    if ((Array.isArray(value) || isRecord(value)) && Object.values(value).some(isStream)) {
      const parts = await mapFinding(Object.values(value), (part) => this.#pack(part, what, handles));
      return { kind: "group", parts, keys: Array.isArray(value) ? undefined : Object.keys(value) };
    }
    const held: Handle[] = [];
    let text: string;
    try {
      text = stringify(value, "exact", held);
    } catch (error) {
      throw new Astray(`${what} cannot go to a worker: ${messageOf(error).split("\n")[0]}`);
    }
    for (const handle of held) handles.add(handle);
    return { kind: "text", text, handles: await mapFinding(held, (handle) => describeHandle(handle, lend)) };
  }

  async #addressOf(node: Node): Promise<Address> {
    const calls: string[] = [];
    for (const frame of framesOf(node).reverse()) {
      const written = this.#calls.get(frame) ?? this.#writeCall(frame);
      this.#calls.set(frame, written);
      const path = await written.catch((error: unknown) => {
        // Bytes that were lost may be back for the next try.
        this.#calls.delete(frame);
        throw error;
      });
      calls.push(path);
    }
    return { calls, signatures: signaturesOf(node.spec, node, this.#session.tracker) };
  }

  async #writeCall({ builder, item, index }: Frame): Promise<string> {
    const { workspace, tracker } = this.#session;
    const handles = new Set<HasBytes>();
    const parcel = await this.#pack(item, "the item that it was built for", handles);
    const callback = signaturesOf(builder.spec, builder, tracker);
    const path = workspace.scratchPath();
    writeFileSync(path, JSON.stringify({ callback, item: parcel, index, ...(await lentOf(handles)) } satisfies Call));
    return path;
  }
}
