import { dirname, resolve } from "node:path";
import { after } from "../../steps/after.ts";
import { all } from "../../steps/all.ts";
import type { Footprint, Writers } from "../../steps/habitat.ts";
import { DEFAULTS } from "../../steps/settings.ts";
import { Step } from "../../steps/step.ts";
import type { SourceText } from "../../text/source-text.ts";
import type { Given, Program } from "../program.ts";
import { type FilledStep, readProject } from "./commands.ts";
import { ImpliedOuts } from "./implied.ts";
import { type Paths, pathsOf } from "./paths.ts";
import { locating } from "./target.ts";

const BACKGROUND = /(?<![&\\])&$/;
/** What a program exits with when the reader of its pipe has seen enough, as `head` does. */
const PIPE_CLOSED = 141;
/** With one of these, a closed pipe would have left something undone. */
const STOPS_EARLY = /&&|\bset\b[^;\n]*\s(-\w*e|errexit)|\b(exit|return)\b/;

/** A command that ends by changing its shell, which in a script would last. */
const SETS_UP =
  /(?:^|[;\n]|&&)[ \t]*(cd|export|source|module (?:load|add)|(?:conda|mamba) activate)[ \t][^;&|\n)]*;?\s*$/;

function warningsOf(steps: readonly FilledStep[]): string[] {
  return steps.slice(0, -1).flatMap(({ id, commands: [first] }) => {
    const word = first?.outs.length === 0 ? SETS_UP.exec(first.text.slice(-1000))?.[1] : undefined;
    return word
      ? `the ${word} of step ${id} does not reach later steps, since each command has a shell of its own. Put it before their commands, or before headrace.`
      : [];
  });
}

export function loadProject(file: string, given: Given): Program {
  const { source, steps, warnings } = readProject(file, given);
  const compiler = new Compiler(source);
  const names = namesOf(steps);
  const exported: Record<string, Step<unknown>> = {};
  let current: Step<unknown>[] = [];
  let stage = { number: 0, start: after([]), results: after([]) as Step<unknown> };
  for (const step of steps) {
    if (step.stage !== stage.number) {
      stage = {
        number: step.stage,
        start: after([stage.start, ...current]),
        results: all([stage.results, ...current]),
      };
      current = [];
    }
    const commands = compiler.commandsOf(step, names.get(step.id) ?? step.id, stage);
    current = [...current, ...commands];
    exported[step.id] = after(commands);
  }
  return { exported, aliases: names, warnings: [...warnings, ...warningsOf(steps)] };
}

/** By id. A step goes by its name, with its id too if another has the same. */
function namesOf(steps: readonly FilledStep[]): Map<string, string> {
  const uses = new Map<string | undefined, number>();
  for (const { name } of steps) uses.set(name, (uses.get(name) ?? 0) + 1);
  const nameOf = ({ id, name }: FilledStep): string =>
    name === undefined ? id : uses.get(name) === 1 ? name : `${name} ${id}`;
  return new Map(steps.map((step) => [step.id, nameOf(step).replace(/\p{Cc}+/gu, " ")]));
}

/** All that came before a stage. `start` only waits for it. `results` has no value until each command has one. */
interface Stage {
  readonly start: Step<unknown>;
  readonly results: Step<unknown>;
}

/** Turns commands into steps, in the order of the project, and joins each to those that write what it reads. */
class Compiler {
  readonly #source: SourceText;
  readonly #cwd = process.cwd();
  readonly #implied = new ImpliedOuts(this.#cwd);
  readonly #writers = new Map<string, Writers>();
  /** By absolute path, the last command so far that writes it, as an out or by a redirect. */
  readonly #makers = new Map<string, Step<unknown>>();
  /** The folders that hold an out, at any depth. */
  readonly #folders = new Set<string>();
  /** By absolute path, the commands without outs that name it, and so may write it. */
  readonly #suspects = new Map<string, { readonly stage: number; readonly command: Step<unknown> }>();
  readonly #repeats = new Map<string, number>();
  #position = 0;

  constructor(source: SourceText) {
    this.#source = source;
  }

  commandsOf(step: FilledStep, name: string, stage: Stage): Step<unknown>[] {
    const allPaths = locating(this.#source, step.at, () => step.commands.map(pathsOf));
    const shares = new Map<string, number>();
    for (const { outs } of allPaths) for (const out of outs) shares.set(out, (shares.get(out) ?? 0) + 1);
    const isParallel =
      step.commands.every(({ text }) => BACKGROUND.test(text)) ||
      allPaths.every(({ outs }) => outs.some((out) => shares.get(out) === 1));

    const labels = new Set<string>();
    const commands: Step<unknown>[] = [];
    for (const [i, { text, picked }] of step.commands.entries()) {
      const first = picked[0]?.text.replace(/\p{Cc}/gu, " ") ?? "";
      const label =
        step.commands.length === 1 && picked.length !== 1
          ? undefined
          : labels.has(first) || first === ""
            ? `${first}#${i}`
            : first;
      labels.add(first);
      const previous = isParallel ? undefined : commands.at(-1);
      const turn = previous ? after([previous]) : stage.start;
      commands.push(
        this.#command(step, { name, label }, text.replace(BACKGROUND, "").trimEnd(), allPaths[i] as Paths, {
          ...stage,
          start: turn,
        }),
      );
    }
    return commands;
  }

  #fileOf(path: string): string {
    return resolve(this.#cwd, path);
  }

  #makerOf(path: string): Step<unknown> | undefined {
    for (let file = this.#fileOf(path); file !== "/"; file = dirname(file)) {
      const maker = this.#makers.get(file);
      if (maker) return maker;
    }
    return undefined;
  }

  #command(
    step: FilledStep,
    title: { name: string; label: string | undefined },
    text: string,
    paths: Paths,
    stage: Stage,
  ): Step<unknown> {
    const { picked, patterns, redirects } = paths;
    const position = this.#position++;
    const pickedFiles = new Set(picked.map((path) => this.#fileOf(path)));
    const isInPlace = (path: string): boolean => pickedFiles.has(this.#fileOf(path));
    const outs = paths.outs.map((path) => ({ path, isRead: isInPlace(path) || this.#writers.has(this.#fileOf(path)) }));
    const always = outs.length === 0 || paths.hasUnknownOut || paths.outs.some(isInPlace);

    const mentions = always ? paths.mentions : this.#implied.mentionsOf(paths, step.stage);
    const written = new Set(redirects);
    const read = [...picked, ...paths.outs, ...mentions.flat(2).filter((path) => !written.has(path))];
    const makers = new Set(read.flatMap((path) => this.#makerOf(path) ?? []));
    for (const suspect of read.map((path) => this.#suspects.get(this.#fileOf(path))))
      if (suspect && suspect.stage < step.stage) makers.add(suspect.command);
    // A pattern or a folder may take in anything that was made before.
    if (patterns.length > 0 || [...pickedFiles].some((file) => this.#folders.has(file))) makers.add(stage.results);
    const reads = always
      ? { picked: [], mentions: [], patterns: [] }
      : { picked: [...picked, ...outs.flatMap(({ path, isRead }) => (isRead ? [path] : []))], mentions, patterns };
    const footprint: Footprint = {
      cwd: this.#cwd,
      text,
      owner: `${this.#source.file} ${step.id}`,
      ...reads,
      outs,
      redirects,
      position,
      writers: this.#writers,
    };
    const site = this.#source.siteAt(step.at);
    const repeat = always ? (this.#repeats.get(text) ?? 0) : 0;
    if (always) this.#repeats.set(text, repeat + 1);

    const command = new Step({
      kind: "command",
      ...title,
      settings: { ...DEFAULTS, cache: always ? "refresh" : "store", description: step.comment },
      site,
      script: [text],
      gaps: [],
      stdin: undefined,
      env: [],
      okCodes: STOPS_EARLY.test(text) ? [0] : [0, PIPE_CLOSED],
      outputs: always ? [] : outs.map(({ path }) => ({ key: path, path, isDir: false })),
      inputs: [new Step({ kind: "survey", inputs: [stage.start, ...makers], site, footprint })],
      habitat: { cwd: this.#cwd, repeat, footprint },
    });
    for (const path of outs.length === 0 ? mentions.flat(2) : [])
      if (/[./]/.test(path)) this.#suspects.set(this.#fileOf(path), { stage: step.stage, command });
    for (const path of redirects)
      if (!path.startsWith("/dev/") && !/^\d+$/.test(path)) this.#makers.set(this.#fileOf(path), command);
    for (const { path } of outs) {
      const file = this.#fileOf(path);
      this.#makers.set(file, command);
      this.#implied.add(path, step.stage, position);
      this.#writers.set(file, {
        first: this.#writers.get(file)?.first ?? (isInPlace(path) ? -1 : position),
        last: position,
      });
      for (let folder = dirname(file); !this.#folders.has(folder); folder = dirname(folder)) this.#folders.add(folder);
    }
    return command;
  }
}
