import type { Evaluation } from "../engine/engine.ts";
import type { Node } from "../engine/graph.ts";
import type { Session } from "../engine/session.ts";
import { withoutSecrets } from "../executors/environment.ts";
import { pageOf } from "../report/page.ts";
import { type Previews, previewsOf } from "../report/previews.ts";
import type { Recorder } from "../report/recorder.ts";
import type { Counts } from "../report/states.ts";
import { isTask } from "../steps/spec.ts";
import type { RunHeading, RunRecord } from "../store/run-record.ts";
import { openTextOf, type Piece, piecesOf } from "../store/run-text.ts";
import { pagePath } from "../store/runs.ts";
import { messageOf } from "../text/errors.ts";

/** `texts` has the name of a target for the digest of each JSON file that was laid out. */
export function recordOf(
  known: RunHeading & Pick<RunRecord, "scripts" | "archive" | "git" | "scope">,
  { started, brake, params, secrets }: Session,
  evaluation: Evaluation,
  recorder: Recorder,
  texts: ReadonlyMap<string, string>,
): RunRecord {
  const targets = Object.fromEntries(Object.entries(evaluation.targets).map(([name, node]) => [name, node.id]));
  const record: RunRecord = {
    ...known,
    ok: evaluation.failure === undefined && !brake.isOn,
    interrupted: brake.isOn,
    duration: Date.now() - +started,
    params: JSON.parse(JSON.stringify(params)) as Record<string, unknown>,
    targets,
    texts: Object.fromEntries(Array.from(texts, ([digest, name]) => [digest, targets[name] ?? -1])),
    nodes: recorder.finalNodes(),
    needed: evaluation.needed,
    warnings: recorder.warnings,
  };
  // A step that a callback built late may have named a secret that earlier events still held.
  return withoutSecrets(record, secrets);
}

/**
 * The steps whose results may hold a secret that this run cannot hide: those with `passEnv`, and all that follow one
 * which another run computed, since that may have been given another value.
 */
function privyOf(nodes: readonly Node[]): Set<number> {
  const given = nodes.filter(({ spec }) => isTask(spec) && spec.settings.passEnv.length > 0);
  const reached = new Set(given.filter(({ outcome }) => outcome?.status !== "ran"));
  const followers = new Map<Node, Node[]>();
  for (const node of reached.size > 0 ? nodes : []) {
    for (const before of [...node.inputs, ...(node.built ?? []), ...(node.frame?.builder.inputs ?? [])])
      followers.get(before)?.push(node) ?? followers.set(before, [node]);
  }
  for (const node of reached) for (const follower of followers.get(node) ?? []) reached.add(follower);
  return new Set([...given, ...reached].map(({ id }) => id));
}

/** A run as its record and its page hold it. */
export interface Publication {
  /** The run's nodes. */
  readonly pieces: readonly Piece[];
  /** Without them there is no page. */
  readonly previews: Previews | undefined;
  readonly counts?: Counts;
}

export async function publicationOf(
  record: RunRecord,
  session: Session,
  nodes: readonly Node[] | undefined,
): Promise<Publication> {
  const privy = nodes && privyOf(nodes);
  const previews =
    privy &&
    (await previewsOf(
      record.nodes.filter(({ id }) => !privy.has(id)),
      session,
    ));
  return { pieces: piecesOf(record.nodes), previews };
}

/** Puts a run's record and page into the store, and gives the page's URL. A run whose results stand does not fail for want of them. */
export async function publish(
  record: RunRecord,
  { pieces, previews, counts }: Publication,
  { store, warn }: Session,
): Promise<string | undefined> {
  try {
    const text = openTextOf(record, pieces);
    await store.runs.write(record.id, text, previews && pageOf(record, previews, text, counts));
    return previews && store.urlOf(pagePath(record.id));
  } catch (error) {
    warn(`the run was not recorded: ${messageOf(error)}`);
    return undefined;
  }
}
