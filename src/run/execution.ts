import type { Brake } from "../engine/brake.ts";
import type { Delivery, Evaluation } from "../engine/engine.ts";
import type { Listener } from "../engine/events.ts";
import type { Session } from "../engine/session.ts";
import type { Script } from "../languages/program.ts";
import type { Previews } from "../report/previews.ts";
import type { Step } from "../steps/step.ts";
import type { RunHeading, RunRecord } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";
import type { Host, HostControls } from "./host.ts";
import type { StepCounts } from "./summary.ts";

export type Targets = Readonly<Record<string, Step<unknown>>>;

/** What the CLI and the server set beyond the public options. With a `file`, no values are returned. */
export interface Controls extends HostControls {
  /** A server's. Its runs leave a record but no page, which it makes when one is asked for. */
  readonly host?: Host | undefined;
  /** Takes each target while its files still stand. */
  readonly deliver?: ((delivery: Delivery, session: Session) => Promise<void>) | undefined;
  /** The names of all the pipeline's targets. The results of any other that it once had are removed. */
  readonly exported?: readonly string[] | undefined;
  /** What reading the pipeline's file had to say. */
  readonly warnings?: readonly string[] | undefined;
  /** To be archived with the run. */
  readonly script?: Script | undefined;
  /** The params that the pipeline must have. All by default, but those of a config may be another pipeline's. */
  readonly requiredParams?: readonly string[] | undefined;
  readonly replay?: Session["replay"];
  /** Puts what it takes to repeat the run into the store, and gives its path there. */
  readonly archive?: ((session: Session, evaluation: Evaluation) => Promise<string>) | undefined;
  readonly listener?: Listener | undefined;
  readonly brake?: Brake | undefined;
  readonly onStart?: ((heading: RunHeading, store: Store) => void) | undefined;
  /** Hears of the files that hold the pipeline's code, before anything runs. */
  readonly onCode?: ((files: readonly string[]) => void) | undefined;
}

export interface Execution {
  readonly record: RunRecord;
  readonly store: Store;
  /** The URL of the run's page. */
  readonly report?: string | undefined;
  readonly previews?: Previews | undefined;
  /** Set if they are known without a look at the record's nodes. */
  readonly counts?: StepCounts;
  readonly values: Record<string, unknown>;
  /** The targets that were laid out, each with its paths in the results folder. */
  readonly laidOut: ReadonlyMap<string, readonly string[]>;
  /** What the first failure threw. */
  readonly cause: unknown;
}
