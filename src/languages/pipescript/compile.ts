import { existsSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { after } from "../../steps/after.ts";
import { DEFAULTS } from "../../steps/settings.ts";
import type { Output, Spec, Word } from "../../steps/spec.ts";
import { NO_INPUTS, Step, specOf } from "../../steps/step.ts";
import { isRemote } from "../../store/source-paths.ts";
import { messageOf } from "../../text/errors.ts";
import { readSaved, SourceText } from "../../text/source-text.ts";
import { suggest } from "../../text/suggest.ts";
import { LIMITS } from "../limits.ts";
import type { Archived, Program } from "../program.ts";
import { parse } from "./parse.ts";
import { print } from "./print.ts";
import { type Input, type Resource, readPackage, readResource, type Value } from "./resources.ts";
import { type Block, literal, type Statement, type Text } from "./syntax.ts";
import { expand, textOf } from "./variables.ts";

const REFRESHED = { ...DEFAULTS, cache: "refresh" } as const;

/** What an id stands for. */
interface Named {
  readonly step: Step<unknown>;
  readonly isDir: boolean;
}

export function loadScript(file: string, params: Readonly<Record<string, string>>): Program {
  const bytes = readSaved(file, LIMITS.file);
  const source = new SourceText(file, bytes);
  const statements = expand(parse(source), params, source);
  const compiler = new Compiler(source, statements);
  return {
    exported: Object.fromEntries(Array.from(compiler.outputs, ([id, { step }]) => [id, step])),
    unnamed: { "/commands": after(compiler.commands) },
    required: { "/inputs": after([...compiler.sources.values()]) },
    aliases: compiler.aliases,
    warnings: source.warnings,
    script: { file, bytes, portable: (archived) => portable(statements, compiler.sources, archived) },
  };
}

/** Turns statements that have no variables left into steps. */
class Compiler {
  readonly commands: Step<unknown>[] = [];
  /** The latest output of each id. */
  readonly outputs = new Map<string, Named>();
  /** For each block that names a source, the step that archives it. */
  readonly sources = new Map<Block, Step<unknown>>();
  readonly aliases = new Map<string, string>();
  readonly #source: SourceText;
  readonly #packages = new Map<string, Named>();
  readonly #archives = new Map<string, Step<unknown>>();
  readonly #repeats = new Map<string, number>();
  /** How many commands the last one with no output came after. */
  #awaited = 0;

  constructor(source: SourceText, statements: readonly Statement[]) {
    this.#source = source;
    for (const statement of statements) {
      if (statement.kind !== "package") continue;
      const [id, input] = readPackage(statement.block, source);
      if (this.#packages.has(id.text))
        throw source.error(id.at, `there are two packages named ${id.text}`, "Give each its own id.");
      this.#packages.set(id.text, { step: this.#input(statement.block, input, false), isDir: true });
    }
    for (const statement of statements) if (statement.kind === "run") this.#run(statement.at, statement.args);
    if (this.commands.length === 0)
      throw source.error(0, "the script has no command", "Write one, as in: run echo hello");
  }

  #locate({ text, at }: Value): string {
    if (/^(s3[an]?|https?):/i.test(text)) return text;
    if (isRemote(text)) {
      throw this.#source.error(
        at,
        `there is no way to read ${text.split(":")[0]}: URLs`,
        "Give a path, or a file:, s3:, http: or https: URL.",
      );
    }
    try {
      const path = /^file:\//i.test(text) ? fileURLToPath(text) : text.replace(/^file:/i, "");
      return [resolve(path), resolve(dirname(this.#source.file), path)].find(existsSync) ?? resolve(path);
    } catch (error) {
      throw this.#source.error(at, messageOf(error), "Write it as file:///path/to/it.");
    }
  }

  #input(block: Block, { location, isDir, name, executable }: Input, isProgram: boolean): Step<unknown> {
    const path = this.#locate(location);
    const isLocal = isAbsolute(path);
    const isFolder =
      isLocal && existsSync(path)
        ? statSync(path).isDirectory()
        : isDir && (isLocal ? !/\.zip$/i.test(path) : path.endsWith("/"));
    if (isFolder && !isDir)
      throw this.#source.error(location.at, `${location.text} is a folder`, "Add type: dir to its block.");
    // A download has no run bit of its own.
    const shape = { isDir, rename: name, executable: executable ?? (isProgram && !isLocal ? true : undefined) };
    const id = JSON.stringify([path, shape]);
    let step = this.#archives.get(id);
    if (!step) {
      const site = this.#source.siteAt(location.at);
      const origin = new Step({ kind: isFolder ? "dir" : "file", inputs: NO_INPUTS, site, path, allowEmpty: false });
      step = new Step({ kind: "archive", inputs: [origin], site, ...shape });
    }
    this.#archives.set(id, step);
    this.sources.set(block, step);
    return step;
  }

  #earlier(resource: Resource & { kind: "ref" | "file" }): Step<unknown> {
    const { text, at } = resource.kind === "ref" ? resource.id : resource.folder;
    const named = (resource.kind === "file" && this.#packages.get(text)) || this.outputs.get(text);
    if (named && (named.isDir || resource.kind === "ref")) return named.step;
    if (named) throw this.#source.error(at, `the output ${text} is a file, not a folder`, `Write {ref: ${text}}.`);
    if (resource.kind === "ref")
      throw this.#source.error(at, `no earlier command has the output ${text}`, suggest(text, this.outputs.keys()));
    throw this.#source.error(
      at,
      `there is no package ${text}`,
      suggest(text, [...this.#packages.keys(), ...this.outputs.keys()]),
    );
  }

  #plain(arg: Text, isProgram: boolean): string {
    const text = textOf(arg);
    if (isProgram && text === "") throw this.#source.error(arg.at, "the program's name is empty", "Name one.");
    // A program is looked for on PATH, and one that is installed is no input.
    const mayBeInput = isProgram ? text.includes("/") && !isAbsolute(text) : !/^\/?$|^\/dev\//.test(text);
    if (mayBeInput && existsSync(text)) {
      const type = statSync(text).isDirectory() ? ", type: dir" : "";
      this.#source.warn(
        arg.at,
        `${text} is not tracked, so a change to it reruns nothing`,
        `To track it, write {input: ${JSON.stringify(text)}${type}}.`,
      );
    }
    return text;
  }

  #run(at: number, args: readonly (Text | Block)[]): void {
    if (args.length === 0)
      throw this.#source.error(
        at,
        "this run has no command",
        "To pass the word as an argument, write `run` in backticks.",
      );
    const inputs: Step<unknown>[] = [];
    const outputs: (Output & { key: string })[] = [];
    const given: string[] = [];
    const words = args.map((arg, i): Word => {
      if (arg.kind === "text") return this.#plain(arg, i === 0);
      const resource = readResource(arg, this.#source);
      if (resource.kind === "output") return { output: this.#output(resource, outputs) };
      const input =
        inputs.push(resource.kind === "input" ? this.#input(arg, resource, i === 0) : this.#earlier(resource)) - 1;
      given[i] =
        resource.kind === "input"
          ? (resource.name ?? resource.location.text)
          : resource.kind === "ref"
            ? resource.id.text
            : resource.path;
      return resource.kind === "file" ? { input, within: resource.path } : { input };
    });

    const program = basename(given[0] ?? String(words[0])).replace(/\?.*|\p{Cc}/gu, "");
    const name = outputs.length > 0 ? outputs.map(({ key }) => key).join("+") : program || "command";
    let repeat = 0;
    if (outputs.length === 0) {
      inputs.push(after(this.commands.slice(this.#awaited)));
      this.#awaited = this.commands.length;
      repeat = this.#repeats.get(name) ?? 0;
      this.#repeats.set(name, repeat + 1);
    }
    const step = new Step({
      kind: "command",
      name,
      label: repeat > 0 ? String(repeat + 1) : undefined,
      settings: outputs.length > 0 ? DEFAULTS : REFRESHED,
      site: this.#source.siteAt(at),
      script: undefined,
      gaps: [words],
      stdin: undefined,
      env: [],
      okCodes: [0],
      outputs,
      inputs,
      habitat: { cwd: process.cwd(), repeat },
    });
    this.commands.push(step);
    for (const { key, isDir } of outputs) {
      this.outputs.set(key, { step: new Step({ kind: "pick", inputs: [step], site: undefined, key }), isDir });
      this.aliases.set(key, name);
    }
  }

  #output({ id, suffix, isDir }: Resource & { kind: "output" }, outputs: Output[]): number {
    const path = `outputs/${id.text}/${id.text}${suffix}`;
    const index = outputs.findIndex(({ key }) => key === id.text);
    if (index < 0) return outputs.push({ key: id.text, path, isDir }) - 1;
    if (outputs[index]?.path === path && outputs[index].isDir === isDir) return index;
    throw this.#source.error(id.at, `this command has two different outputs named ${id.text}`, "Give each its own id.");
  }
}

function portable(
  statements: readonly Statement[],
  sources: ReadonlyMap<Block, Step<unknown>>,
  archived: ReadonlyMap<Spec, Archived>,
): string | undefined {
  if ([...sources.values()].some((step) => !archived.has(specOf(step)))) return undefined;
  const moved = (block: Block, key: string): Block => {
    const spec = sources.has(block) ? specOf(sources.get(block) as Step<unknown>) : undefined;
    const copy = spec && archived.get(spec);
    if (!copy || spec.kind !== "archive") return block;
    const facts = { [key]: copy.url, name: copy.name, ...(!spec.isDir && { executable: String(copy.executable) }) };
    const kept = block.pairs.filter((pair) => pair.key === (key === "source" ? "id" : "type"));
    const added = Object.entries(facts).map(([name, text]) => ({ at: 0, key: name, value: literal(text) }));
    return { ...block, pairs: key === "source" ? [...kept, ...added] : [...added, ...kept] };
  };
  return print(
    statements.map((statement) =>
      statement.kind === "run"
        ? { ...statement, args: statement.args.map((arg) => (arg.kind === "block" ? moved(arg, "input") : arg)) }
        : { ...statement, block: moved(statement.block, "source") },
    ),
  );
}
