import type * as commander from "commander";
import { requirePackage } from "../text/packages.ts";
import { parseDuration } from "../text/units.ts";

const { InvalidArgumentError, Option } = requirePackage<typeof commander>("commander");

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function count(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a whole number, 1 or more.");
}

export function port(text: string): number {
  if (/^\d+$/.test(text) && Number(text) < 65_536) return Number(text);
  throw new InvalidArgumentError("It must be a whole number below 65536.");
}

export function duration(text: string): number {
  const milliseconds = text === "0" ? 0 : parseDuration(text);
  if (milliseconds !== undefined) return milliseconds;
  throw new InvalidArgumentError("Write it with a unit, as in 90m, 12h or 30d.");
}

function assignment(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf("=");
  if (at > 0) return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) };
  throw new InvalidArgumentError("Write it as NAME=VALUE.");
}

export const storeOption = (): commander.Option =>
  new Option("--store <url>", "a path or URL (default: $HEADRACE_STORE, or .headrace/store)");
export const paramOption = (): commander.Option =>
  new Option("--param <name=value>", "set a param; may be repeated").argParser(assignment);

export const listOption = (): commander.Option =>
  new Option("-l, --list <file>", "the list files of a PipelineDog project, with commas; may be repeated").argParser(
    repeated,
  );

export const configOption = (): commander.Option =>
  new Option("--config <file>", "a config to read over headrace.conf (default: $HEADRACE_CONFIG)");

export const sparkOption = (): commander.Option =>
  new Option("--spark <url>", "run tables on Spark: sc://host:15002, or a master such as local[2]");
