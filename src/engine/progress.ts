import { StepFailure } from "../executors/attempt.ts";
import { redact } from "../executors/environment.ts";
import { describeThrown } from "../executors/run-function.ts";
import { isTask } from "../steps/spec.ts";
import type { Failure, Outcome } from "../store/run-record.ts";
import type { Node } from "./graph.ts";
import { Blocked } from "./result.ts";
import type { Session } from "./session.ts";

/** How one pass over the graph is going: what became of each node, and whether new work may start. */
export class Progress {
  readonly #session: Session;
  /** What the first failure threw. */
  failure: { readonly cause: unknown } | undefined;
  /** A result was computed again and came out different, so keys that were made from it are void. */
  superseded = false;
  /** The run was called wrongly, which came to light only as the graph grew. */
  refusal: unknown;

  constructor(session: Session) {
    this.#session = session;
  }

  get isStopping(): boolean {
    return (
      this.superseded ||
      this.refusal !== undefined ||
      this.#session.brake.isOn ||
      (this.failure !== undefined && !this.#session.keepGoing)
    );
  }

  /** Runs a check of what the user asked for. If it throws, the run stops with that error. */
  insist<T>(check: () => T): T {
    try {
      return check();
    } catch (error) {
      this.refusal ??= error;
      throw new Blocked();
    }
  }

  report(node: Node, outcome: Outcome): void {
    node.outcome = outcome;
    this.#session.emit({ type: "outcome", id: node.id, outcome });
  }

  /** Reports that a node failed, unless it was only blocked. Returns what to throw to those that need it. */
  fail(node: Node, error: unknown, partial: Partial<Outcome> = {}): Blocked {
    if (error instanceof Blocked) return error;
    if (this.#session.brake.isOn) return new Blocked();
    const described = error instanceof StepFailure ? error.failure : describeThrown(error);
    const hide = <Text extends string | undefined>(text: Text): Text =>
      (text && redact(text, this.#session.secrets)) as Text;
    const excerpt = isTask(node.spec) ? undefined : node.spec.site?.excerpt;
    const failure: Failure = {
      ...described,
      message: hide(described.message) + (excerpt === undefined ? "" : `\n${excerpt}`),
      command: hide(described.command),
      log: hide(described.log),
      place: described.place ?? node.spec.site?.place,
    };
    this.failure ??= { cause: error instanceof StepFailure ? error.cause : error };
    const { started } = node;
    const times = started === undefined ? {} : { started, duration: Date.now() - +this.#session.started - started };
    this.report(node, { reason: "", ...times, ...partial, status: "failed", failure });
    return new Blocked(node);
  }

  /** Reports what it means for a step that it cannot go on. */
  block(node: Node, { by }: Blocked): void {
    node.blockedBy = by;
    if (!isTask(node.spec) || by === node) return;
    const status = by?.outcome?.status;
    if (by && this.#session.dryRun && status !== "failed" && status !== "skipped") {
      this.report(node, { status: "may-run", reason: `waits for ${by.title}` });
    } else {
      const reason = by ? `${by.title} ${status === "failed" ? "failed" : "has no result"}` : "the run stopped";
      this.report(node, { status: "skipped", reason });
    }
  }
}
