/** Where a command runs if it is not shut off in a scratch folder. It then inherits Headrace's environment. */
export interface Habitat {
  readonly cwd: string;
  /** How many commands just like it were written before it. Without this, they would be taken for one. */
  readonly repeat: number;
  /**
   * Set for a command *in situ*, which reads and writes the user's own files. Its one input is then their survey.
   * Without it, inputs and outputs are in a scratch folder, and the command gets their absolute paths.
   */
  readonly footprint?: Footprint;
}

/** A file or folder that a command in situ says that it writes. */
export interface Out {
  readonly path: string;
  /** The command starts from what is there: it works in place, or goes on from an earlier command's out. */
  readonly isRead: boolean;
}

/** The commands that write a path, by their positions in the pipeline. */
export interface Writers {
  /** -1 for a file that is there before any command, and is only worked on in place. */
  readonly first: number;
  readonly last: number;
}

/** The paths that a command in situ may touch. Each is as its text has it, so it may be relative to `cwd`. */
export interface Footprint {
  readonly cwd: string;
  readonly text: string;
  /** Tells its step from all others that share a workspace. */
  readonly owner: string;
  /** The files and folders that it is known to read. */
  readonly picked: readonly string[];
  /** For each word that may name files, the ways to read it. The first way under which a file exists counts. */
  readonly mentions: readonly (readonly (readonly string[])[])[];
  readonly patterns: readonly string[];
  readonly outs: readonly Out[];
  /** The targets of its `>` and `>>`. */
  readonly redirects: readonly string[];
  readonly position: number;
  /** For every out of the pipeline, by absolute path. */
  readonly writers: ReadonlyMap<string, Writers>;
}
