import { posix } from "node:path";
import { kindOf, UserError } from "../text/errors.ts";
import { byCodePoint } from "../text/order.ts";
import { callerOf, type Site } from "../text/site.ts";
import { isRecord } from "./all.ts";
import { Dir, File } from "./handles.ts";
import { refuseHandleText } from "./no-text.ts";
import { isVariableName, readSettings, type StepOptions } from "./settings.ts";
import { type Arg, FileList, Sh } from "./sh.ts";
import type { CommandSpec, Output, Word } from "./spec.ts";
import { Step, toStep } from "./step.ts";

/** A path that ends in `/` names a folder. */
export type OutputAt<Path> = Path extends `${string}/` ? Dir : File;

export interface CommandOptions extends StepOptions {
  /** An `sh` template, or an argv that is run with no shell. */
  readonly run: Sh | readonly Arg[];
  /** A file to read from, or text. Without it, standard input is empty. */
  readonly stdin?: File | string | Step<File | string> | FileList;
  /** The exit statuses that mean success. `[0]` by default. */
  readonly okCodes?: readonly number[];
  /** Environment variables. They are part of the key, so give a secret through `passEnv`. */
  readonly env?: Readonly<Record<string, Arg>>;
}

/** Inputs are staged in folders named `_in1`, `_in2` and so on, inside the command's own folder. */
export const INPUT_FOLDER = "_in";

const OWN_OPTIONS = ["run", "output", "outputs", "stdin", "okCodes", "env"];
const SUCCESS = [0];

/**
 * A step that runs a process in a fresh folder. Its result is the file or folder named by `output`, a record of
 * those named by `outputs`, or else its standard output.
 *
 * @example
 * const sorted = command("sort", { run: sh`sort ${file("names.txt")} > sorted.txt`, output: "sorted.txt" });
 */
export function command<const Path extends string = "stdout">(
  name: string,
  options: CommandOptions & { readonly output?: Path; readonly outputs?: undefined },
): Step<OutputAt<Path>>;
export function command<const Paths extends Record<string, string>>(
  name: string,
  options: CommandOptions & { readonly outputs: Paths; readonly output?: undefined },
): Step<{ -readonly [Key in keyof Paths]: OutputAt<Paths[Key]> }>;
export function command(
  name: string,
  options: CommandOptions & { readonly output?: unknown; readonly outputs?: unknown },
): Step<unknown> {
  const site = callerOf(command);
  const settings = readSettings(name, options, OWN_OPTIONS, site);
  const reader = new CommandReader(name, site);
  return new Step({
    kind: "command",
    name,
    settings,
    site,
    ...reader.run(options.run),
    stdin: reader.stdin(options.stdin),
    env: reader.env(options.env),
    outputs: reader.outputs(options.output, options.outputs),
    okCodes: reader.okCodes(options.okCodes),
    inputs: reader.inputs,
  });
}

/** Checks the parts of one command, and collects the steps and files that they mention as its inputs. */
class CommandReader {
  readonly inputs: Step<unknown>[] = [];
  readonly #name: string;
  readonly #site: Site;

  constructor(name: string, site: Site) {
    this.#name = name;
    this.#site = site;
  }

  #refusal(problem: string, hint?: string): UserError {
    return new UserError(`command ${this.#name} ${problem}`, { place: this.#site.place, hint });
  }

  #words(arg: unknown): Word[] {
    if (typeof arg === "string" || typeof arg === "number") return [refuseHandleText(String(arg), this.#site)];
    if (Array.isArray(arg)) return arg.flatMap((item) => this.#words(item));
    if (arg instanceof FileList) return [{ list: this.#words(arg.files) }];
    if (arg instanceof Step || arg instanceof File || arg instanceof Dir) {
      return [{ input: this.inputs.push(toStep(arg)) - 1 }];
    }
    throw this.#refusal(
      `was given ${kindOf(arg)} as an argument`,
      "An argument is a string, a number, a File, a Dir, a step that gives one of these, or a list of them.",
    );
  }

  run(run: unknown): Pick<CommandSpec, "script" | "gaps"> {
    if (Array.isArray(run) && run.length > 0) return { script: undefined, gaps: [this.#words(run)] };
    if (!(run instanceof Sh)) {
      throw this.#refusal(
        `has ${Array.isArray(run) ? "an empty list" : kindOf(run)} as its run`,
        'Write run: sh`…` for bash, or run: ["program", "argument"] for no shell.',
      );
    }
    if (!run.values.some(holdsScript)) return { script: run.pieces, gaps: run.values.map((arg) => this.#words(arg)) };

    const script = [""];
    const gaps: Word[][] = [];
    const append = (text: string): void => void script.push(`${script.pop()}${text}`);
    const splice = (arg: unknown): void => {
      if (arg instanceof Sh) {
        arg.pieces.forEach((piece, i) => {
          if (i > 0) splice(arg.values[i - 1]);
          append(piece);
        });
      } else if (Array.isArray(arg) && holdsScript(arg)) {
        arg.forEach((item, i) => {
          if (i > 0) append(" ");
          splice(item);
        });
      } else {
        gaps.push(this.#words(arg));
        script.push("");
      }
    };
    splice(run);
    return { script, gaps };
  }

  stdin(stdin: unknown): Word | undefined {
    if (Array.isArray(stdin)) throw this.#refusal("has a list as its stdin", "Give one file, or listOf(files).");
    return stdin === undefined ? undefined : this.#words(stdin)[0];
  }

  env(env: unknown = {}): CommandSpec["env"] {
    if (!isRecord(env)) throw this.#refusal(`has ${kindOf(env)} as its env`, 'Write env: { NAME: "value" }.');
    return Object.keys(env)
      .sort(byCodePoint)
      .map((name) => {
        if (!isVariableName(name)) throw this.#refusal(`sets "${name}", which is not the name of a variable`);
        if (env[name] === undefined) {
          throw this.#refusal(`sets ${name} to undefined`, `To hand on your own ${name}, write passEnv: ["${name}"].`);
        }
        return [name, this.#words(env[name])];
      });
  }

  okCodes(codes: unknown): readonly number[] {
    if (codes === undefined) return SUCCESS;
    if (Array.isArray(codes) && codes.length > 0 && codes.every(Number.isInteger))
      return [...codes].sort((a, b) => a - b);
    throw this.#refusal("needs a list of exit statuses as its okCodes", "Write okCodes: [0, 1].");
  }

  outputs(output: unknown, outputs: unknown): Output[] {
    if (outputs === undefined) return output === undefined ? [] : [this.#output(undefined, output)];
    if (output !== undefined) throw this.#refusal("has both output and outputs", "Name them all in outputs.");
    if (!isRecord(outputs) || Object.keys(outputs).length === 0) {
      throw this.#refusal("needs a record of paths as its outputs", 'Write outputs: { model: "model.bin" }.');
    }
    return Object.entries(outputs).map(([key, path]) => this.#output(key, path));
  }

  #output(key: string | undefined, given: unknown): Output {
    if (typeof given !== "string") throw this.#refusal(`has ${kindOf(given)} as the path of an output`);
    const path = posix.normalize(refuseHandleText(given, this.#site)).replace(/\/$/, "");
    const first = path.split("/")[0] ?? "";
    if (["", ".", ".."].includes(first) || path.includes("\0")) {
      throw this.#refusal(
        `has the output "${given}", which is not inside its own folder`,
        "A command runs in a fresh folder. Give a relative path, and find the result in the results folder.",
      );
    }
    if (first.startsWith(INPUT_FOLDER) && /^\d+$/.test(first.slice(INPUT_FOLDER.length))) {
      throw this.#refusal(`has the output "${given}", but its inputs are staged in ${first}`, "Choose another name.");
    }
    return { key, path, isDir: given.endsWith("/") };
  }
}

function holdsScript(arg: unknown): boolean {
  return arg instanceof Sh || (Array.isArray(arg) && arg.some(holdsScript));
}
