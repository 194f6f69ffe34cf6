import { relative, resolve } from "node:path";
import type { Delivery, Evaluation } from "../engine/engine.ts";
import type { Session } from "../engine/session.ts";
import { digestBytes } from "../keys/digest.ts";
import { shortPath } from "../text/site.ts";
import type { Controls } from "./execution.ts";
import { layOut } from "./layout.ts";
import type { RunOptions } from "./options.ts";
import { ResultsFolder } from "./results-folder.ts";

/** Hands a run's targets over as they are finished: as values to a caller, and as files to the results folder. */
export class Deliveries {
  readonly folder: ResultsFolder | undefined;
  /** Each target's paths in the results folder. */
  readonly laidOut = new Map<string, string[]>();
  /** The name of a target for the digest of each JSON file that was laid out. */
  readonly texts = new Map<string, string>();
  readonly #values = new Map<string, unknown>();
  readonly #out: string | undefined;
  readonly #controls: Controls;
  readonly #session: Session;

  constructor(options: RunOptions, controls: Controls, session: Session) {
    const { dryRun, root, workspace, warn } = session;
    const out = options.out === undefined || dryRun ? undefined : resolve(options.out);
    this.folder =
      out === undefined
        ? undefined
        : new ResultsFolder(out, relative(out, controls.file ?? root), workspace.digests, warn);
    this.#out = out;
    this.#controls = controls;
    this.#session = session;
  }

  get hasValues(): boolean {
    return this.#values.size > 0;
  }

  async take(delivery: Delivery): Promise<void> {
    const { name, result } = delivery;
    if (this.#controls.file === undefined) this.#values.set(name, await delivery.get(result));
    await this.#controls.deliver?.(delivery, this.#session);
    if (!this.folder) return;
    const layout = await layOut(delivery, this.#session.warn);
    await this.folder.update(name, layout);
    this.laidOut.set(name, [...layout.keys()]);
    for (const content of layout.values()) if (typeof content === "string") this.texts.set(digestBytes(content), name);
  }

  /** A target that failed has no value, and what the results folder has of it must not pass for this run's. */
  dropUnfinished({ targets }: Evaluation): void {
    const { brake, warn } = this.#session;
    for (const [name, node] of Object.entries(targets)) {
      if (node.result && !brake.isOn) continue;
      this.#values.delete(name);
      if (this.#out && this.folder?.has(name) && !brake.isOn)
        warn(`the result "${name}" in ${shortPath(this.#out)} is from an earlier run`);
    }
  }

  /** In the order of `names`, and not in that in which they were finished. */
  valuesOf(names: readonly string[]): Record<string, unknown> {
    return Object.fromEntries(
      names.filter((name) => this.#values.has(name)).map((name) => [name, this.#values.get(name)]),
    );
  }
}
