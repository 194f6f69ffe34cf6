import { mkdirSync } from "node:fs";
import { basename, resolve } from "node:path";
import { format } from "node:util";
import type { Digest } from "../keys/digest.ts";
import { isRecord } from "../steps/all.ts";
import { isAsyncIterable } from "../steps/format.ts";
import type { Context } from "../steps/function.ts";
import type { FunctionSpec } from "../steps/spec.ts";
import { encodeValue, isOneShot, partIdentity } from "../store/formats/codec.ts";
import { isHandle } from "../store/handles.ts";
import { Lost } from "../store/objects.ts";
import { Drafts } from "../store/product.ts";
import type { Failure } from "../store/run-record.ts";
import { messageOf, UserError } from "../text/errors.ts";
import { hintIfUnpacked } from "../text/packed.ts";
import { formatPosition, userFrames } from "../text/site.ts";
import { type Attempt, assertWritten, endOf, LONGEST_LOG, StepFailure, type Yield } from "./attempt.ts";
import { redact } from "./environment.ts";
import { awaitWrites } from "./late-writes.ts";

/** A record with more keys than this is a table, not a handful of results to `pick` from. */
const MOST_PARTS = 64;
const CALLERS_SHOWN = 4;

const attempts = new WeakMap<Context, Attempt>();

/** How a step that is built in gets at more than its context has. */
export function attemptOf(context: Context): Attempt {
  return attempts.get(context) as Attempt;
}

/** As much of an attempt as a worker process has. Steps that are built in get the whole. */
type Bench = Pick<Attempt, "scratch" | "signal" | "views" | "log">;

/** One attempt at a function step, in this process. A stream runs as it is written out, so that is part of it. */
export class FunctionRun {
  readonly #spec: FunctionSpec;
  readonly #values: readonly unknown[];
  readonly #attempt: Bench;
  readonly #drafts: Drafts;
  #log = "";
  #hasFolder = false;

  constructor(spec: FunctionSpec, values: readonly unknown[], attempt: Bench) {
    this.#spec = spec;
    this.#values = values;
    this.#attempt = attempt;
    this.#drafts = new Drafts(attempt.views.place);
  }

  #folder(): string {
    if (!this.#hasFolder) mkdirSync(this.#attempt.scratch);
    this.#hasFolder = true;
    return this.#attempt.scratch;
  }

  #pathOf(name: string): string {
    const path = resolve(this.#folder(), name);
    if (path.startsWith(`${this.#folder()}/`)) return path;
    throw new UserError(`"${name}" is not inside the step's scratch folder`, {
      hint: "Write it below context.dir, and give its path from there.",
    });
  }

  #context(): Context {
    const folder = (): string => this.#folder();
    return {
      signal: this.#attempt.signal,
      get dir() {
        return folder();
      },
      file: (name) => this.#drafts.file(this.#pathOf(name)),
      directory: (name) => this.#drafts.dir(this.#pathOf(name)),
      log: (...values) => this.log(format(...values)),
    };
  }

  log(text: string): void {
    const line = redact(text, this.#spec.settings.passEnv);
    this.#log += `${line}\n`;
    if (this.#log.length > 2 * LONGEST_LOG) this.#log = this.#log.slice(-LONGEST_LOG);
    this.#attempt.log(line);
  }

  /** A function cannot be stopped. When the signal fires it is left to itself, and whatever it gives is dropped. */
  async run(): Promise<Yield> {
    const { signal } = this.#attempt;
    const stderr = (): Buffer => Buffer.from(this.#log).subarray(-LONGEST_LOG);
    try {
      signal.throwIfAborted();
      const product = await new Promise<Yield["product"]>((fulfil, reject) => {
        signal.addEventListener("abort", () => reject(signal.reason));
        this.#call().then(fulfil, reject);
      });
      return { product, logs: { stderr: stderr() }, usesScratch: this.#hasFolder || product.kind !== "raw" };
    } catch (error) {
      if (error instanceof Lost) throw error;
      throw new StepFailure({ ...describeThrown(error), log: endOf(stderr()) }, error);
    }
  }

  async #call(): Promise<Yield["product"]> {
    const { run, inputNames, format: given, settings, builtIn } = this.#spec;
    const { scratch, signal } = this.#attempt;
    const context = this.#context();
    if (builtIn) attempts.set(context, this.#attempt as Attempt);
    const value = await run(Object.fromEntries(inputNames.map((name, i) => [name, this.#values[i]])), context);
    signal.throwIfAborted();

    const isRaw = settings.cache === "ephemeral" && !given && !isAsyncIterable(value) && !isOneShot(value);
    const isFile = isHandle(value) && !given;
    const encoded = isRaw || isFile ? undefined : await encodeValue(value, given, `${scratch}.value`, signal);
    assertWritten(this.#drafts, scratch);
    if (!builtIn && this.#hasFolder) await this.#checkFolder(isRaw ? undefined : value);
    await this.#drafts.seal();
    if (encoded) return { kind: "value", value: encoded, parts: given ? undefined : partsOf(value) };
    return isHandle(value) ? { kind: "handle", handle: value } : { kind: "raw", value };
  }

  async #checkFolder(stored: unknown): Promise<void> {
    const { scratch, signal } = this.#attempt;
    const open = await awaitWrites(this.#drafts.paths, signal);
    if (open !== undefined)
      this.log(`warning: ${basename(open)} is still open, and is stored as it is now. Is an await missing?`);
    const parts = isRecord(stored) ? Object.values(stored) : [stored].flat();
    if (parts.some((part) => typeof part === "string" && part.startsWith(`${scratch}/`)))
      this.log("warning: it gave a path in its scratch folder, which will be removed. Return context.file(name).");
  }
}

function partsOf(value: unknown): [string, Digest][] | undefined {
  if (!isRecord(value) || isAsyncIterable(value) || Object.keys(value).length > MOST_PARTS) return undefined;
  return Object.entries(value).map(([key, part]) => [key, partIdentity(part)]);
}

/** What the user's code threw, and from which of the user's lines. */
export function describeThrown(error: unknown): Failure {
  if (error instanceof UserError && error.place)
    return { message: error.message.slice(error.place.length + 2), place: error.place };
  const isError = error instanceof Error;
  const [place, ...callers] = userFrames(isError ? error.stack : undefined).map(formatPosition);
  const isPlain = error instanceof UserError || (isError && error.name === "Error");
  const lines = [
    isPlain ? messageOf(error) : isError ? `${error.name}: ${error.message}` : format("it threw %O", error),
  ];
  if (isError && !(error instanceof UserError)) {
    if (error.cause !== undefined) lines.push(`caused by: ${messageOf(error.cause)}`);
    lines.push(...callers.slice(0, CALLERS_SHOWN).map((caller) => `called from ${caller}`), ...hintIfUnpacked(error));
  }
  return { message: lines.join("\n"), place };
}
