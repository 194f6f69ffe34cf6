import type { Settings } from "../steps/settings.ts";

/** What a step asks for. */
export interface Needs {
  readonly cpus: number;
  /** In bytes. */
  readonly memory: number;
}

/** One program with its arguments, and the files that `<` and `>` give it. */
export interface PlainCall {
  readonly words: readonly string[];
  readonly reads: string | undefined;
  readonly writes: string | undefined;
}

/** A process to start. Its streams are files, so that it can run anywhere that sees the same disk. */
export interface Launch {
  readonly argv: readonly string[];
  /** Set if `argv` is a shell that would do only this. */
  readonly plain?: PlainCall | undefined;
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
  readonly stdin: string | undefined;
  readonly stdout: string;
  readonly stderr: string;
}

/** A step's process, with what an executor must know of it that runs it on another machine. */
export interface StepLaunch extends Launch {
  /** The user's files that it reads where they are, so that a change to one would change what it does. */
  readonly inputs: readonly string[];
  /** The files and folders that it is to write. */
  readonly outputs: readonly string[];
  /** Those that it may write besides. */
  readonly byproducts: readonly string[];
  readonly okCodes: readonly number[];
  /** The variables of `env` that are the step's own, and not taken over from this process. */
  readonly ownVariables: readonly string[];
}

/** The attempt that a process is for. */
export interface Terms extends Needs {
  readonly key: string;
  /** The step's name and label. */
  readonly title: string;
  /** The attempt's own folder. Its other files have this path with an extension. */
  readonly scratch: string;
  readonly settings: Settings;
  readonly signal: AbortSignal;
  /** Called now and then while the process waits in a queue. It fires `signal` if the run starts no more steps. */
  onWaiting(): void;
}

export interface Exit {
  /** Set if the process ended by itself. */
  readonly code: number | null;
  readonly signal: string | null;
  /** What it left running, which was ended. `unfinished` processes looked as if they had more to write. */
  readonly leftovers: "idle" | "unfinished" | undefined;
  /** In milliseconds, without its wait in a queue, if it had one. */
  readonly duration?: number;
}

/** A step's place in line: a higher priority goes first, and among equals the earlier run, and its lower number. */
export interface Turn {
  readonly priority: number;
  readonly since: number;
  readonly number: number;
}

/** Gives back the room that was reserved. */
export type Release = () => void;

/** Where steps run. */
export interface Executor {
  /** The most that one step can have. */
  readonly capacity: Needs;
  /** Its processes wait in a queue, so only it can tell when one has run out of time. */
  readonly keepsTime: boolean;
  /**
   * Gives the scratch path of an attempt at the same key that a dead run left. `run` then waits for that process, and starts
   * none. Any other that would write to one of `outputs` is ended first.
   */
  adopt?(terms: Pick<Terms, "key" | "settings" | keyof Needs>, outputs: readonly string[]): Promise<string | undefined>;
  /** Waits until there is room. */
  reserve(needs: Needs, turn: Turn): Promise<Release>;
  /** Runs a process to its end. When `signal` fires, it and all its descendants are ended before this rejects. */
  run(launch: StepLaunch, terms: Terms): Promise<Exit>;
  /** Ends whatever is left of what it started. With `isWhole`, the run has done all that its pipeline asks for. */
  close(isWhole: boolean): Promise<void>;
}
