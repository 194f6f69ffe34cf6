/** What a step asks for. */
export interface Needs {
  readonly cpus: number;
  /** In bytes. */
  readonly memory: number;
}

/** A process to start. Its streams are files, so that it can run anywhere that sees the same disk. */
export interface Launch {
  readonly argv: readonly string[];
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
  readonly stdin: string | undefined;
  readonly stdout: string;
  readonly stderr: string;
}

export interface Exit {
  /** Set if the process ended by itself. */
  readonly code: number | null;
  readonly signal: string | null;
  /** What it left running, which was ended. `unfinished` processes looked as if they had more to write. */
  readonly leftovers: "idle" | "unfinished" | undefined;
}

/** A step's place in line: a higher priority goes first, and among equals a lower number. */
export interface Turn {
  readonly priority: number;
  readonly number: number;
}

/** Gives back the room that was reserved. */
export type Release = () => void;

/** Where steps run. */
export interface Executor {
  /** The most that one step can have. */
  readonly capacity: Needs;
  /** Waits until there is room. */
  reserve(needs: Needs, turn: Turn): Promise<Release>;
  /** Runs a process to its end. When `signal` fires, it and all its descendants are ended before this rejects. */
  run(launch: Launch, signal: AbortSignal): Promise<Exit>;
  /** Ends whatever is left of what it started. */
  close(): Promise<void>;
}
