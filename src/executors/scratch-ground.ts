import { chmodSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { INPUT_FOLDER } from "../steps/command.ts";
import type { CommandSpec } from "../steps/spec.ts";
import { mapFinding } from "../store/objects.ts";
import { Drafts } from "../store/product.ts";
import { Stage } from "../store/stage.ts";
import { wroteToInput } from "../store/views.ts";
import { shellQuote, shellWords } from "../text/shell-quote.ts";
import { type Attempt, assertWritten } from "./attempt.ts";
import { bashScript, CommandLine, showCommand } from "./command-line.ts";
import { commandEnvironment, inheritedEnvironment } from "./environment.ts";
import type { Ground, Invocation } from "./ground.ts";
import { plainCallOf } from "./plain-call.ts";

/** A fresh folder, with the command's inputs staged in it. */
export class ScratchGround implements Ground {
  readonly invocation: Invocation;
  readonly #spec: CommandSpec;
  readonly #attempt: Attempt;
  readonly #stage: Stage;
  readonly #line: CommandLine;
  readonly #gaps: string[][];

  constructor(spec: CommandSpec, values: readonly unknown[], attempt: Attempt) {
    const { scratch, cpus } = attempt;
    const { habitat } = spec;
    const line = new CommandLine(values, spec.outputs, habitat ? `${scratch}/` : "");
    this.#spec = spec;
    this.#attempt = attempt;
    this.#stage = new Stage(scratch, attempt.workspace.digests, attempt.isAdopted);
    this.#line = line;
    this.#gaps = spec.gaps.map((words) => line.texts(words));
    const script = spec.script && bashScript(spec.script, this.#gaps);
    const stdin = spec.stdin === undefined ? undefined : `${scratch}/${line.stdin(spec.stdin)}`;
    const own = Object.fromEntries(spec.env.map(([name, words]) => [name, line.texts(words).join(" ")]));
    const env = habitat ? inheritedEnvironment(cpus) : { ...commandEnvironment(spec.settings.passEnv, cpus), ...own };
    const plain = spec.script && plainCallOf(spec.script, this.#gaps);
    this.invocation = { script, plain, words: this.#gaps.flat(), cwd: habitat?.cwd ?? scratch, env, stdin };
  }

  show(): string {
    const words = this.#gaps.map((texts) => shellWords(texts));
    return showCommand(this.#spec.script, words).replaceAll(`${this.#attempt.scratch}/`, "");
  }

  async prepare(): Promise<void> {
    const { scratch, isAdopted } = this.#attempt;
    const { habitat, outputs, gaps } = this.#spec;
    for (const [path, text] of isAdopted ? [] : this.#line.lists) {
      mkdirSync(dirname(`${scratch}/${path}`), { recursive: true });
      writeFileSync(`${scratch}/${path}`, text);
    }
    await mapFinding([...this.#line.staged], ([path, { handle, access }]) =>
      this.#stage.add(path, handle, habitat && access === "read" ? "add" : access),
    );
    if (!habitat || isAdopted) return;
    for (const { path } of outputs) mkdirSync(dirname(`${scratch}/${path}`), { recursive: true });
    // A zip from Windows or Java has no run bits.
    const [program, path = ""] = [gaps[0]?.[0], this.invocation.words[0]];
    if (typeof program === "object" && "within" in program && statSync(path).isFile()) chmodSync(path, 0o755);
  }

  sources(): readonly string[] {
    return this.#stage.originals;
  }

  async inspect(): Promise<void> {
    const changed = await this.#stage.changed(this.#attempt.title);
    if (changed !== undefined) throw wroteToInput(changed.slice(changed.indexOf("/") + 1));
  }

  async collect(): ReturnType<Ground["collect"]> {
    const { scratch, views } = this.#attempt;
    const isInherited = this.#spec.habitat !== undefined;
    const drafts = new Drafts(views.place);
    const parts = this.#spec.outputs.map(({ key, path, isDir }) => {
      return [key, isDir ? drafts.dir(`${scratch}/${path}`) : drafts.file(`${scratch}/${path}`)] as const;
    });
    if (!parts[0]) return undefined;
    assertWritten(drafts, isInherited ? undefined : scratch, (name) => !name.startsWith(INPUT_FOLDER));
    await drafts.seal();
    const [key, handle] = parts[0];
    if (key === undefined) return { product: { kind: "handle", handle } };
    return {
      product: { kind: "record", parts: parts.map(([name = "", part]) => [name, part]), namesObjects: isInherited },
    };
  }

  leave(): void {
    this.#stage.unlink();
  }

  replay(): string[] {
    const { scratch } = this.#attempt;
    const { env, stdin, script, words, cwd } = this.invocation;
    if (this.#spec.habitat) {
      const moved = (word: string): string =>
        word.startsWith(`${scratch}/`) ? `"$here"${shellQuote(word.slice(scratch.length))}` : shellQuote(word);
      return [`here=$PWD; cd ${shellQuote(cwd)}`, words.map(moved).join(" ")];
    }
    const names = ["LC_ALL", "TZ", "HEADRACE_CPUS", ...this.#spec.env.map(([name]) => name)];
    return [
      `export ${names.map((name) => `${name}=${shellQuote(env[name] ?? "")}`).join(" ")}`,
      `exec < ${shellQuote(stdin?.slice(scratch.length + 1) ?? "/dev/null")}`,
      script ?? shellWords(words),
    ];
  }
}
