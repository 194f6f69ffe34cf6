import type { Digest } from "../keys/digest.ts";
import type { Findings, NodeInfo, Outcome } from "../store/run-record.ts";

/** What the engine tells of a run. The run record, the terminal and every other view are made from these alone. */
export type RunEvent =
  /** A node joined the graph. Its inputs have been announced. */
  | { readonly type: "node"; readonly node: NodeInfo }
  /** A node took its result from these: the steps that its callback returned, or an earlier step with its key. */
  | { readonly type: "built"; readonly id: number; readonly built: readonly number[] }
  | { readonly type: "found"; readonly id: number; readonly findings: Findings }
  /** An attempt began. The first is number 1. */
  | {
      readonly type: "started";
      readonly id: number;
      readonly attempt: number;
      /** In milliseconds since the run began. */
      readonly at: number;
      readonly key: Digest;
      readonly reason: string;
    }
  | { readonly type: "log"; readonly id: number; readonly line: string }
  /** A later outcome replaces an earlier one: a cached step runs after all if its bytes turn out to be gone. */
  | { readonly type: "outcome"; readonly id: number; readonly outcome: Outcome }
  | { readonly type: "warning"; readonly message: string }
  /** The graph is dropped and built again, because a result that it rested on was replaced. */
  | { readonly type: "restart" };

export type Listener = (event: RunEvent) => void;
