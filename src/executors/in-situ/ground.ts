import type { Stats } from "node:fs";
import { resolve } from "node:path";
import type { Out } from "../../steps/habitat.ts";
import type { CommandSpec } from "../../steps/spec.ts";
import { isUnwritten } from "../../store/bytes.ts";
import type { Handle } from "../../store/handles.ts";
import { statOrNothing } from "../../store/local-files.ts";
import { UserError } from "../../text/errors.ts";
import { shellQuote } from "../../text/shell-quote.ts";
import { nearestFile } from "../../text/suggest.ts";
import type { Attempt } from "../attempt.ts";
import { showCommand } from "../command-line.ts";
import { inheritedEnvironment } from "../environment.ts";
import type { Ground, Invocation } from "../ground.ts";
import { Outs } from "./outs.ts";
import { lookAt, type Survey } from "./survey.ts";

/** The paths that a command writes outside its scratch folder. */
export function outsInSitu({ habitat }: CommandSpec): string[] {
  return habitat?.footprint?.outs.map(({ path }) => resolve(habitat.cwd, path)) ?? [];
}

/** The user's own files, where they are. */
export class SituGround implements Ground {
  readonly invocation: Invocation;
  readonly #spec: CommandSpec;
  readonly #survey: Survey;
  readonly #attempt: Attempt;
  readonly #outs: Outs;
  readonly #before = new Map<Out, Stats | undefined>();
  #doubt: string | undefined;
  #isUnfinished = false;

  constructor(spec: CommandSpec, survey: Survey, attempt: Attempt) {
    const { cwd, text } = survey.footprint;
    this.#spec = spec;
    this.#survey = survey;
    this.#attempt = attempt;
    this.#outs = new Outs(survey.footprint, attempt);
    // Without pipefail, what `samtools` makes of half of a killed `bwa`'s output would pass for a result.
    const script = `set -o pipefail; ${text}`;
    this.invocation = { script, words: [], cwd, env: inheritedEnvironment(attempt.cpus), stdin: undefined };
  }

  show(): string {
    return showCommand([this.#survey.footprint.text], []);
  }

  async prepare(): Promise<void> {
    const { isAdopted } = this.#attempt;
    if (!isAdopted) await this.#outs.prepare(this.#survey.remaining());
    this.#isUnfinished = true;
    for (const out of this.#survey.footprint.outs)
      this.#before.set(out, isAdopted ? undefined : statOrNothing(this.#outs.fileOf(out)));
  }

  sources(): readonly string[] {
    const { found, footprint } = this.#survey;
    return [...found.keys()]
      .filter((path) => !footprint.outs.some((out) => out.path === path))
      .map((path) => resolve(footprint.cwd, path))
      .filter((path) => statOrNothing(path)?.isFile());
  }

  async inspect(): Promise<void> {
    const changed = await this.#survey.review();
    if (changed !== undefined) this.#doubt = `${changed} changed while it ran. If it writes that, name it in an out`;
  }

  async collect(): ReturnType<Ground["collect"]> {
    const parts: [string, Handle][] = [];
    // A command that always runs has outs but no outputs: there is no use in storing what it wrote.
    const isStored = this.#spec.outputs.length > 0;
    for (const out of this.#before.keys()) {
      const handle = isStored ? await this.#take(out) : await lookAt(out.path, this.#survey.footprint, this.#attempt);
      if (handle) this.#outs.noteWritten(out, handle);
      if (handle && isStored) parts.push([out.path, handle]);
    }
    this.#isUnfinished = false;
    if (parts.length === 0) return undefined;
    if (this.#doubt) this.#attempt.warn(`${this.#attempt.title} will run again next time, because ${this.#doubt}`);
    return { product: { kind: "record", parts }, isDoubtful: this.#doubt !== undefined };
  }

  async #take(out: Out): Promise<Handle> {
    const file = this.#outs.fileOf(out);
    const [before, after] = [this.#before.get(out), statOrNothing(file)];
    if (!out.isRead && before?.isFile() && isUnwritten(before, after) && before.ctimeMs === after?.ctimeMs) {
      this.#doubt = `it left its out ${out.path} as it found it`;
    }
    const handle = await lookAt(out.path, this.#survey.footprint, this.#attempt);
    if (handle) return handle;
    const near = nearestFile(file);
    throw new UserError(`it did not write its out ${out.path}`, {
      hint: near ? `Did you mean "${near}"?` : "Each entry of an out must be a file or folder that the command writes.",
    });
  }

  leave(): void {
    if (this.#isUnfinished) this.#outs.abandon(this.#survey.remaining());
  }

  replay(): string[] {
    return [`cd ${shellQuote(this.invocation.cwd)}`, this.invocation.script ?? ""];
  }
}
