/** What gc is asked to drop. With no rule it takes only what nothing refers to. */
export interface Rules {
  /** Drop the runs that are older than this, in milliseconds. */
  readonly olderThan?: number | undefined;
  /** Drop all but the last runs of each pipeline. With `olderThan`, a run goes only if both say so. */
  readonly keepRuns?: number | undefined;
  /** The id of the pipeline that the next two rules are about. They never take what another pipeline uses. */
  readonly pipeline?: string | undefined;
  /** Drop all but the latest result of the steps with these names. */
  readonly otherVersions?: readonly string[] | undefined;
  /** Drop the bytes, though not the records, that a finished run does not need again. */
  readonly intermediates?: boolean | undefined;
  /** How long, in milliseconds, to leave alone what no finished run accounts for. */
  readonly grace: number;
}
