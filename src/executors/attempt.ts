import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { basename, dirname, relative } from "node:path";
import type { Drafts, Product } from "../store/product.ts";
import type { Failure } from "../store/run-record.ts";
import type { Views } from "../store/views.ts";
import type { Workspace } from "../store/workspace.ts";
import { UserError } from "../text/errors.ts";
import { listed, namesIn, nearestFile } from "../text/suggest.ts";

import { formatDuration } from "../text/units.ts";
import type { Terms } from "./executor.ts";
import type { Services } from "./services.ts";

/** How much of the end of a log is kept in the store. */
export const LONGEST_LOG = 4 << 20;
const SHOWN_LOG = { lines: 20, characters: 4000 };

/** What one attempt at a step works with. */
export interface Attempt extends Terms {
  /** A run that died began it. Otherwise its scratch folder does not exist yet. */
  readonly isAdopted: boolean;
  readonly workspace: Workspace;
  readonly views: Views;
  readonly services: Services;
  /** For an ephemeral step: `remove` is called once nothing can read what it made. */
  onRelease(remove: () => unknown): void;
  warn(message: string): void;
  log(line: string): void;
}

export interface Logs {
  readonly stdout?: Buffer;
  readonly stderr?: Buffer;
}

/** What a successful attempt leaves. */
export interface Yield {
  /** An ephemeral function's value is not encoded. */
  readonly product: Product | { readonly kind: "raw"; readonly value: unknown };
  readonly logs: Logs;
  /** The product refers to files in the scratch folder. */
  readonly usesScratch: boolean;
  /** It may not follow from the inputs in its key, so it serves this run and no other. */
  readonly isDoubtful?: boolean;
  /** In milliseconds, if it is less than the time that the attempt took. */
  readonly duration?: number | undefined;
}

/** One attempt, as any kind of step makes it. */
export interface Work {
  stage(): Promise<unknown>;
  run(): Promise<Yield>;
  /** Called before the scratch folder is removed. */
  unstage?(): void;
  /** Puts what it can into the scratch folder, for someone who wants to look into a failure. */
  leaveEvidence?(): void;
}

/** Node's timers fire at once if they are set for longer than this, about 25 days. */
const LONGEST_TIMER = 2 ** 31 - 1;

export function timedOut(timeout: number): UserError {
  return new UserError(`it timed out after ${formatDuration(timeout)}`, {
    hint: "Raise its timeout if it needs longer.",
  });
}

export function abortAfter(timeout: number | undefined, controller: AbortController): NodeJS.Timeout | undefined {
  if (timeout === undefined || timeout > LONGEST_TIMER) return undefined;
  return setTimeout(() => controller.abort(timedOut(timeout)), timeout);
}

/** A failure of the step's own code or command, which another attempt might not meet. */
export class StepFailure extends Error {
  readonly failure: Failure;

  constructor(failure: Failure, cause?: unknown) {
    super(failure.message, { cause });
    this.failure = failure;
  }
}

export function readLog(path: string): Buffer {
  const fd = openSync(path, "r");
  try {
    const { size } = fstatSync(fd);
    const bytes = Buffer.allocUnsafe(Math.min(size, LONGEST_LOG));
    return bytes.subarray(0, size === 0 ? 0 : readSync(fd, bytes, 0, bytes.length, size - bytes.length));
  } finally {
    closeSync(fd);
  }
}

/** As much of a log as a message about a failure shows. */
export function endOf(log: Buffer): string | undefined {
  const text = log.subarray(-SHOWN_LOG.characters).toString().trimEnd();
  return text.split("\n").slice(-SHOWN_LOG.lines).join("\n") || undefined;
}

/**
 * Throws unless all that has a handle was written. `isOwn` tells the step's files from Headrace's. There is no
 * `scratch` if the step did not choose the paths itself.
 */
export function assertWritten(
  drafts: Drafts,
  scratch: string | undefined,
  isOwn: (name: string) => boolean = () => true,
): void {
  const missing = drafts.missing();
  if (!missing) return;
  const path = scratch === undefined ? basename(missing.path) : relative(scratch, missing.path);
  if (missing.found) {
    throw new UserError(`its output ${path} is a ${missing.found}, but was declared as a ${missing.wanted}`, {
      hint:
        scratch === undefined
          ? "A folder is declared with type: dir, and a file without."
          : 'A folder is declared with a slash, as in output: "index/", or with directory() in a function.',
    });
  }
  const made = namesIn(dirname(missing.path)).filter(isOwn);
  const near = nearestFile(missing.path);
  throw new UserError(`it did not write its output ${path}`, {
    hint: near
      ? `Did you mean "${near}"?`
      : made.length > 0
        ? `It wrote: ${listed(made, 8)}.`
        : "It wrote nothing there.",
  });
}
