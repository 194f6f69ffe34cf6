import { setImmediate } from "node:timers/promises";
import type { Step } from "../steps/step.ts";
import { UserError } from "../text/errors.ts";
import type { Node } from "./graph.ts";
import { Pass } from "./pass.ts";
import { confirmAll, type HasBytes, type Result } from "./result.ts";
import type { Session } from "./session.ts";
import { Sources } from "./sources.ts";

/** Each restart follows the loss of a result that came out different. That does not go on happening by chance. */
const MOST_PASSES = 1000;

/** A target that has a result. */
export interface Delivery {
  readonly name: string;
  readonly result: Result;
  /** Gets the value of this result, or of a part of it. The bytes of the files in it are known to be there. */
  get(result: Result): Promise<unknown>;
}

export interface Request {
  readonly targets: Readonly<Record<string, Step<unknown>>>;
  /** Sees the graph before anything runs and again when it is whole, and may refuse it by throwing. */
  readonly inspect: (nodes: readonly Node[]) => void;
  /** Takes one target. If it finds bytes missing, they are computed again and it is called once more. */
  deliver(delivery: Delivery): Promise<void>;
}

export interface Evaluation {
  readonly targets: Readonly<Record<string, Node>>;
  readonly nodes: readonly Node[];
  readonly needed: readonly string[];
  /** What the first failure threw. */
  readonly failure: { readonly cause: unknown } | undefined;
}

/**
 * Brings targets up to date. One pass over the graph is enough, unless a step whose bytes were gone gives other
 * bytes when it is run again. Then all that was keyed by the old ones is void, and the graph is evaluated anew. What
 * was computed meanwhile is in the store, so no work is repeated.
 */
export async function evaluate(session: Session, request: Request): Promise<Evaluation> {
  const sources = new Sources(session);
  for (let number = 1; number <= MOST_PASSES; number++) {
    const pass = new Pass(session, sources, request.inspect);
    const targets = Object.entries(request.targets).map(([name, step]) => [name, pass.addTarget(step)] as const);
    if (number === 1) request.inspect([...pass.graph.nodes]);
    session.tracker.state.freeze();

    await Promise.race([complete(session, pass, targets, request), session.brake.stopped]);
    // A signal that came while a function held the thread is heard only when the event loop has polled.
    for (const _ of [1, 2]) await setImmediate();
    const { superseded, failure, refusal } = pass.progress;
    if (refusal !== undefined) throw refusal;
    if (superseded && !session.brake.isOn && !failure) {
      session.emit({ type: "restart" });
      continue;
    }
    pass.close();
    return {
      targets: Object.fromEntries(targets),
      nodes: [...pass.graph.nodes],
      needed: [...pass.needed],
      failure,
    };
  }
  throw new UserError("results keep vanishing from the store", { hint: "Stop whatever deletes them, and run again." });
}

async function complete(
  session: Session,
  pass: Pass,
  targets: readonly (readonly [string, Node])[],
  request: Request,
): Promise<void> {
  await pass.settle(targets.map(([, node]) => node));
  const results = targets.flatMap(([, node]) => node.result ?? []);
  pass.need(results, true);
  if (session.dryRun) return pass.foresee(results);

  const get = async (result: Result): Promise<unknown> => {
    const handles = new Set<HasBytes>();
    const value = await pass.values.get(result, handles);
    await confirmAll(handles);
    return value;
  };
  const deliveries = targets.map(async ([name, node]) => {
    const { result } = node;
    if (!result || session.brake.isOn || pass.progress.superseded || pass.progress.refusal) return;
    try {
      await pass.cache.recovering(() => request.deliver({ name, result, get }));
    } catch (error) {
      node.result = undefined;
      node.blockedBy = pass.progress.fail(node, error, node.outcome).by;
    }
  });
  await Promise.all(deliveries);
}
