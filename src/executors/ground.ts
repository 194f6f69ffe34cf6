import type { Yield } from "./attempt.ts";
import type { PlainCall } from "./executor.ts";

/** What to start: bash text, or else an argv. */
export interface Invocation {
  readonly script: string | undefined;
  readonly words: readonly string[];
  readonly plain?: PlainCall | undefined;
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
  readonly stdin: string | undefined;
}

/** Where one attempt at a command finds its inputs and leaves its outputs. */
export interface Ground {
  readonly invocation: Invocation;
  /** The command as a person would type it. */
  show(): string;
  prepare(): Promise<void>;
  /** Once it is prepared, the user's files that the command reads where they are. */
  sources(): readonly string[];
  /** Looks at what became of the inputs, however the command ended. */
  inspect(): Promise<void>;
  /** Gives nothing for a command with no outputs. */
  collect(): Promise<Pick<Yield, "product" | "isDoubtful"> | undefined>;
  /** Called last, while the scratch folder still stands. */
  leave(): void;
  /** The lines of a script that repeats the attempt from its scratch folder. */
  replay(): string[];
}
