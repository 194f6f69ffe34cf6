import type { Executor } from "../executors/executor.ts";
import type { Services } from "../executors/services.ts";
import type { Tracker } from "../keys/code/tracker.ts";
import type { Digest } from "../keys/digest.ts";
import type { Note } from "../keys/stamps.ts";
import type { StepSettings } from "../steps/settings.ts";
import type { SourceSpec } from "../steps/spec.ts";
import type { Marker } from "../store/marker.ts";
import type { RemoteFiles } from "../store/remote/remote-files.ts";
import type { Outcome } from "../store/run-record.ts";
import type { Store } from "../store/store.ts";
import type { Uploads } from "../store/uploads.ts";
import type { Views } from "../store/views.ts";
import type { Workspace } from "../store/workspace.ts";
import type { Brake } from "./brake.ts";
import type { Listener } from "./events.ts";
import type { Flights } from "./flights.ts";
import type { History } from "./history.ts";
import type { Leftovers } from "./leftovers.ts";
import type { Known } from "./result.ts";
import type { Selection } from "./selection.ts";

/** All that one run works with. It outlasts a restart of the graph. */
export interface Session {
  readonly id: string;
  readonly started: Date;
  readonly user: string;
  readonly host: string;
  /** Where the paths of sources start from. */
  readonly root: string;
  /** The pipeline's file, unless a program called `run()`. */
  readonly file: string | undefined;
  /** The folders that Headrace itself writes to, which are never sources. */
  readonly ownFolders: readonly string[];
  readonly params: Readonly<Record<string, unknown>>;
  readonly steps: Readonly<Record<string, StepSettings>>;
  /** Gives a source as an archived run had it, in the place of what is there now. */
  readonly replay: ((spec: SourceSpec, session: Session) => Known) | undefined;
  /** Hears of each local file and folder that the sources are read from. */
  readonly note: Note | undefined;
  readonly dryRun: boolean;
  readonly keepGoing: boolean;
  readonly force: Selection;
  readonly only: Selection;
  readonly brake: Brake;

  readonly store: Store;
  readonly uploads: Uploads;
  readonly marker: Marker;
  readonly history: History;
  readonly remoteFiles: RemoteFiles;
  readonly workspace: Workspace;
  readonly views: Views;
  /** This machine. */
  readonly executor: Executor;
  /** Where commands and worker steps go instead, if anywhere. */
  readonly cluster: Executor | undefined;
  readonly flights: Flights;
  readonly services: Services;
  readonly leftovers: Leftovers;
  readonly tracker: Tracker;
  /** The steps that this run has computed. */
  readonly ran: Map<Digest, Outcome>;

  /** Every variable that some step has in `passEnv`. Their values are kept out of all that is written down. */
  readonly secrets: Set<string>;
  readonly emit: Listener;
  /** Each message is passed on once. */
  warn(message: string): void;
}
