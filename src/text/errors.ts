/** What a {@link UserError} says besides its cause. */
export interface Advice {
  /** Where the fault is, such as `pipeline.ts:12:5`. */
  readonly place?: string | undefined;
  /** What to do next, as a sentence. */
  readonly hint?: string | undefined;
  readonly cause?: unknown;
}

/** A fault that the user can mend. Its message is complete, so it is shown without a stack trace. */
export class UserError extends Error {
  override readonly name: string = "HeadraceError";
  readonly place: string | undefined;

  constructor(problem: string, { place, hint, cause }: Advice = {}) {
    super(`${place ? `${place}: ` : ""}${problem}${hint ? `\n${hint}` : ""}`, cause === undefined ? {} : { cause });
    this.place = place;
  }
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

/** Whether an error says that nothing is at a path. */
export function isAbsent(error: unknown): boolean {
  const code = codeOf(error);
  return code === "ENOENT" || code === "ENOTDIR";
}

const SYSTEM_FAULTS: Readonly<Record<string, readonly [cause: string, hint: string]>> = {
  ENOSPC: ["the disk is full", "Free some space and run again. Finished steps are kept."],
  EDQUOT: ["the disk quota is used up", "Free some space and run again. Finished steps are kept."],
  EACCES: ["permission is denied", "Check its owner and mode."],
  EPERM: ["permission is denied", "Check its owner and mode."],
  EROFS: ["the file system is read-only", "Choose a place that can be written to."],
  ENOTDIR: ["a part of the path is a file, not a folder", "Check the path."],
  EEXIST: ["a file is in the way", "Move it, or choose another place."],
  EISDIR: ["it is a folder", "Check the path."],
  ELOOP: ["its symbolic links run in a circle", "Mend the link."],
  ENAMETOOLONG: ["the name is too long", "Choose a shorter one."],
};

/** Puts a fault of the file system into words, as in `cannot ${action}: the disk is full`. Others pass unchanged. */
export function inPlainWords(error: unknown, action: string): unknown {
  const [cause, hint] = SYSTEM_FAULTS[codeOf(error) ?? ""] ?? [];
  return cause === undefined ? error : new UserError(`cannot ${action}: ${cause}`, { hint, cause: error });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Names the kind of a value for a message, without showing the value: it may be a secret. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (Array.isArray(value)) return "a list";
  if (typeof value !== "object") return `a ${typeof value}`;
  const name: unknown = Object.getPrototypeOf(value)?.constructor?.name || Reflect.get(value, Symbol.toStringTag);
  if (name === "Object" || typeof name !== "string" || name === "") return "an object";
  return withArticle(name);
}

export function withArticle(name: string): string {
  return `${/^[AEIO]/.test(name) ? "an" : "a"} ${name}`;
}
