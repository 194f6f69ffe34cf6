import { isAbsolute, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** The folder that holds Headrace's own code. */
export const OWN_FOLDER = fileURLToPath(new URL("..", import.meta.url));

/** A file of the built package, such as a program to start. */
export function ownFile(path: string): string {
  return OWN_FOLDER + path;
}

/** A step may change the working directory, even to a scratch folder that is then removed. */
const STARTED_IN = process.cwd();

export interface Position {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export function isOwnCode(file: string): boolean {
  return file.startsWith(OWN_FOLDER);
}

function pathOf(where: string): string {
  return where.startsWith("file:") ? fileURLToPath(where) : where;
}

function isUsers(file: string): boolean {
  return isAbsolute(file) && !isOwnCode(file) && !file.includes(`${sep}node_modules${sep}`);
}

/** The frames of a stack trace that are in the user's files, innermost first. */
export function userFrames(stack: string | undefined): Position[] {
  const frames: Position[] = [];
  for (const [, where = "", line, column] of (stack ?? "").matchAll(
    /^\s+at (?:async )?(?:[^/]*? \()?((?:file:\/\/)?\/.*):(\d+):(\d+)\)?$/gm,
  )) {
    const file = pathOf(where);
    if (isUsers(file)) frames.push({ file, line: Number(line), column: Number(column) });
  }
  return frames;
}

/** A path as the user would type it here: relative when it is below the working directory. */
export function shortPath(path: string): string {
  const short = relative(STARTED_IN, path);
  return short.startsWith("..") || isAbsolute(short) ? path : short || ".";
}

export function formatPosition({ file, line, column }: Position): string {
  return `${shortPath(file)}:${line}:${column}`;
}

/** One line of source text with a caret below a column. Both count from 1. */
export function excerpt(source: string, line: number, column: number): string {
  const whole = source.split(/\r\n|\r|\n/)[line - 1] ?? "";
  const start = Math.max(0, column - 80);
  const text = whole.slice(start, start + 160);
  const indent = text.slice(0, column - 1 - start).replace(/[^\t]/g, " ");
  return `${line} | ${text}\n${" ".repeat(String(line).length)} | ${indent}^`;
}

/** A place in the user's files. */
export interface Site {
  readonly position: Position | undefined;
  readonly place: string | undefined;
  /** Its line with a caret, where the text is at hand. */
  readonly excerpt?: string;
}

/** A place in the user's code that calls into Headrace. */
class CallSite implements Site {
  declare stack: string | undefined;

  #frames: Position[] | undefined;

  get position(): Position | undefined {
    this.#frames ??= userFrames(this.stack);
    return this.#frames[0];
  }

  get place(): string | undefined {
    const { position } = this;
    return position && formatPosition(position);
  }
}

const sites = new Map<string, Site>();

/**
 * Where `entry`, a public function, was called from. A line that makes 100,000 steps is one site, and its stack is
 * formatted, which is the costly part, only if someone asks for its place.
 */
export function callerOf(entry: (...args: never[]) => unknown): Site {
  const { stackTraceLimit, prepareStackTrace } = Error;
  const probe: { stack?: string } = {};
  try {
    Error.stackTraceLimit = 2;
    Error.prepareStackTrace = (_, calls) => calls.map((call) => `${call.getFileName()}:${call.getPosition()}`).join();
    Error.captureStackTrace(probe, entry);
    const id = probe.stack ?? "";
    Error.prepareStackTrace = prepareStackTrace;
    let site = sites.get(id);
    if (!site) {
      site = new CallSite();
      Error.captureStackTrace(site, entry);
      sites.set(id, site);
    }
    return site;
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  }
}

/** The user's file whose top-level code is running, directly or through the functions that it calls. */
export function loadingModule(): string | undefined {
  const { stackTraceLimit, prepareStackTrace } = Error;
  try {
    Error.stackTraceLimit = 40;
    Error.prepareStackTrace = (_, calls) =>
      calls
        .filter((call) => call.getEnclosingLineNumber() === 1 && !call.getFunctionName())
        .map((call) => pathOf(call.getFileName() ?? ""))
        .find(isUsers);
    return new Error().stack;
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  }
}
