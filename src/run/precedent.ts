import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type Blueprint, blueprintOf } from "../engine/blueprint.ts";
import type { Session } from "../engine/session.ts";
import { type Digest, digestBytes } from "../keys/digest.ts";
import { readIndex, writeIndex } from "../keys/index-file.ts";
import { JIFFIES, type Stamper, type Stamps, stillHold } from "../keys/stamps.ts";
import type { Previews } from "../report/previews.ts";
import { type Counts, countsOf } from "../report/states.ts";
import { digestInName, mapFinding } from "../store/objects.ts";
import { recordPath } from "../store/records.ts";
import { isSource, isStep, type RunHeading, type RunNode, type RunRecord, stepsOf } from "../store/run-record.ts";
import { Piece, piecesOf } from "../store/run-text.ts";
import { isRemote } from "../store/source-paths.ts";
import { ownFile } from "../text/site.ts";
import { namesIn } from "../text/suggest.ts";
import type { Controls, Execution, Targets } from "./execution.ts";
import type { RunOptions } from "./options.ts";
import { type Publication, publish } from "./record.ts";
import type { ResultsFolder } from "./results-folder.ts";
import { type StepCounts, stepCountsOf } from "./summary.ts";

/** A smaller graph is laid out in less time than it takes to start Node. */
const FEWEST_NODES = 200;

/** What the next run's record will be if nothing changes, and how to tell that nothing has. */
interface Saved {
  readonly call: Digest;
  readonly stamps: Stamps;
  readonly record: Pick<RunRecord, "scope" | "params" | "targets" | "texts" | "needed">;
  /** Deflated, in Base64. */
  readonly nodes: string;
  readonly previews: Previews;
  readonly states: Counts;
  readonly counts: StepCounts;
  readonly laidOut: readonly (readonly [string, readonly string[]])[];
}

/** Whether a run does no more than bring a file's targets up to date, with nobody following it node by node. */
export function mayHavePrecedent({ force = [], only = [], out }: RunOptions, controls: Controls): boolean {
  const { file, host, dryRun, unrecorded, deliver, script, replay, archive, onStart, onCode, warnings = [] } = controls;
  const extras = [host, dryRun, unrecorded, deliver, script, replay, archive, onStart, onCode];
  return (
    file !== undefined && out !== undefined && !extras.some(Boolean) && [...force, ...only, ...warnings].length === 0
  );
}

/** A node as a run with nothing to do would have it, unless it is one that such a run would not leave alone. */
function atRest(node: RunNode, { id, user, host, started }: RunHeading): RunNode | undefined {
  const { kind, name = "", cache, status, reason = "" } = node;
  if (isSource(node)) return isRemote(name) ? undefined : node;
  if (!isStep(node)) return kind === "archive" || kind === "survey" ? undefined : node;
  if (cache === "refresh") return undefined;
  if (status !== "ran") return /^(up to date|not needed|same as .*)$/s.test(reason) ? node : undefined;
  if (cache === "ephemeral" || node.origin) return undefined;
  const began = new Date(Date.parse(started) + (node.started ?? 0)).toISOString();
  const origin = { run: id, user, host, started: began, reason };
  return Object.assign({ ...node }, { status: "cached", reason: "up to date", started: undefined, origin } as const);
}

/**
 * Spares a run with nothing to do the laying out of its graph. A large run leaves what its successor would record,
 * with the stat data of all that this rests on: the sources, the store's records, the objects that are needed and the
 * results folder. If the pipeline's blueprint and all of that are the same, so is the outcome.
 */
export class Precedent {
  readonly #session: Session;
  readonly #stamper: Stamper;
  readonly #path: string;
  readonly #blueprint: Blueprint | undefined;
  readonly #call: Digest;

  /** `stamper` is the one that hears of the session's sources. */
  constructor(
    targets: Targets,
    options: RunOptions,
    controls: Controls,
    session: Session,
    stamper: Stamper,
    pipeline: string,
  ) {
    const { store, workspace, params, steps, root } = session;
    this.#session = session;
    this.#stamper = stamper;
    this.#path = join(workspace.folder, `precedent-${pipeline}`);
    this.#blueprint = store.folder === undefined ? undefined : blueprintOf(Object.values(targets), session);
    const setting = Object.entries(process.env).filter(([name]) => /^(LANG|LC_|TZ$|HOME$)/.test(name));
    const { exported, requiredParams } = controls;
    const what = [
      this.#blueprint?.digest,
      Object.keys(targets),
      exported,
      params,
      requiredParams,
      steps,
      options.spark,
    ];
    const where = [root, process.cwd(), store.url, options.out, ownFile(""), process.version, setting];
    this.#call = digestBytes(JSON.stringify([what, where]));
  }

  /** Records the run, if it is known to have nothing to do. */
  async follow(heading: RunHeading, git: Promise<RunRecord["git"]> | undefined): Promise<Execution | undefined> {
    const saved = this.#blueprint && readIndex<Saved>(this.#path);
    if (saved?.call !== this.#call || !stillHold(saved.stamps)) return undefined;
    const { store, started } = this.#session;
    const { previews, states, counts } = saved;
    const piece = new Piece({ deflated: Buffer.from(saved.nodes, "base64") });
    const ending = { git: await git, ok: true, interrupted: false, duration: Date.now() - +started, warnings: [] };
    const bare = { ...heading, ...saved.record, ...ending, nodes: [] };
    const report = await publish(bare, { pieces: [piece], previews, counts: states }, this.#session);
    let nodes: RunNode[] | undefined;
    const record = {
      ...bare,
      get nodes(): RunNode[] {
        nodes ??= JSON.parse(`[${piece.bytes}]`) as RunNode[];
        return nodes;
      },
    };
    return { record, counts, store, report, previews, values: {}, laidOut: new Map(saved.laidOut), cause: undefined };
  }

  async set(
    { record, laidOut }: Execution,
    { pieces, previews = {} }: Publication,
    folder: ResultsFolder,
  ): Promise<void> {
    const { ok, warnings, scope, params, targets, texts, needed } = record;
    const isPlain = ok && warnings.length === 0 && this.#session.secrets.size === 0;
    if (!this.#blueprint || !isPlain || record.nodes.length < FEWEST_NODES) return;
    const nodes = record.nodes.flatMap((node) => atRest(node, record) ?? []);
    if (nodes.length < record.nodes.length) return;
    const resting = piecesOf(nodes, { nodes: record.nodes, pieces });
    // What this run wrote last has to settle, too.
    const [deflated] = await Promise.all([mapFinding(resting, (piece) => piece.deflated(), 8), sleep(JIFFIES + 5)]);

    const { note } = this.#stamper;
    for (const file of [
      ownFile("index.js"),
      join(this.#session.workspace.folder, "unshared"),
      ...this.#blueprint.files,
    ])
      note(file);
    const isSound = (await this.#storeHolds(record)) && (await folder.holds(Object.keys(targets), note));
    const { stamps } = this.#stamper;
    if (!isSound || !stamps) return;
    writeIndex(this.#path, {
      call: this.#call,
      stamps,
      record: { scope, params, targets, texts, needed },
      nodes: Buffer.concat(deflated).toString("base64"),
      previews,
      states: countsOf(stepsOf({ nodes })),
      counts: stepCountsOf(nodes),
      laidOut: [...laidOut],
    } satisfies Saved);
  }

  /** Whether the records that the run used are still the latest, and the objects that it needs are whole. */
  async #storeHolds({ nodes, needed }: RunRecord): Promise<boolean> {
    const { store, workspace } = this.#session;
    const { note } = this.#stamper;
    const shards = new Map<string, Set<string>>();
    for (const { key, record } of nodes) {
      if (key === undefined || record === undefined) continue;
      const path = recordPath(key, record);
      const shard = `${store.folder}/${dirname(path)}`;
      if (!shards.has(shard)) {
        note(shard);
        shards.set(shard, new Set(namesIn(shard)));
      }
      const names = shards.get(shard);
      if (!names?.has(basename(path)) || names.has(basename(recordPath(key, record + 1)))) return false;
    }
    for (const path of needed) {
      note(`${store.folder}/${path}`);
      if (!(await workspace.digests.holds(`${store.folder}/${path}`, digestInName(path) as Digest))) return false;
    }
    return true;
  }
}
