import { stripVTControlCharacters } from "node:util";
import { codeOf, messageOf, UserError } from "../text/errors.ts";
import { requirePackage } from "../text/packages.ts";

export const EXIT = { done: 0, failed: 1, wrongCall: 2, interrupted: 130 } as const;

type Write = (text: string, done?: () => void) => boolean;

/** The real streams, whatever a view puts in front of them for the steps' own output. */
export const writeOut: Write = process.stdout.write.bind(process.stdout);
export const writeErr: Write = process.stderr.write.bind(process.stderr);

// A reader that has seen enough, such as `head`, is no reason to abandon a run.
for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error) => {
    if (codeOf(error) !== "EPIPE" && codeOf(error) !== "EIO") throw error;
  });
}

export const isTerminal: boolean = process.stderr.isTTY === true && process.env.TERM !== "dumb";
export const paint = requirePackage<typeof import("picocolors")>("picocolors").createColors(
  isTerminal && !process.env.NO_COLOR,
);

/** Names and logs are users' text. What they hold must not move the cursor or retitle the window. */
export function printable(text: string): string {
  return stripVTControlCharacters(text).replace(/[^\P{Cc}\n\t]/gu, " ");
}

/** Prints what a verb was asked for, on stdout. */
export function answer(text: string): void {
  writeOut(`${printable(text)}\n`);
}

export function answerJson(value: unknown): void {
  writeOut(`${JSON.stringify(value)}\n`);
}

/** Prints what is going on, on stderr. */
export function remark(line: string): void {
  writeErr(`${line}\n`);
}

export function errorText(text: string): string {
  return `${paint.red("error:")} ${printable(text)}`;
}

export function warningText(text: string): string {
  return `${paint.yellow("warning:")} ${printable(text)}`;
}

export function warn(message: string): void {
  remark(warningText(message));
}

export function printError(error: unknown, asJson: boolean): void {
  // Anything but a user's mistake is a fault in Headrace, and its stack is what a report of it needs.
  const text =
    error instanceof Error && !(error instanceof UserError) ? (error.stack ?? error.message) : messageOf(error);
  remark(errorText(text.replaceAll("\n", "\n  ")));
  if (asJson) answerJson({ ok: false, error: messageOf(error) });
}

/** Ends the process once all is written. A step that timed out may have left timers that would keep it alive. */
export async function exit(status: number): Promise<never> {
  await Promise.all([writeOut, writeErr].map((write) => new Promise<void>((resolve) => write("", resolve))));
  process.exit(status);
}
