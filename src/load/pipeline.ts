import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { dirname, extname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { all, isRecord } from "../steps/all.ts";
import { Job } from "../steps/job.ts";
import { Step } from "../steps/step.ts";
import { pathOfUrl } from "../store/source-paths.ts";
import { decodeSaved } from "../text/decode.ts";
import { messageOf, UserError } from "../text/errors.ts";
import { PACKED_FILE } from "../text/packed.ts";
import { excerpt, formatPosition, isOwnCode, type Position, shortPath, userFrames } from "../text/site.ts";
import { nearestFile, suggest } from "../text/suggest.ts";
import { transpile } from "../text/typescript.ts";
import { importFile, loadedFiles } from "./loader.ts";

const DEFAULT_FILE = "pipeline.ts";
const EXTENSIONS = [".ts", ".mts", ".cts", ".js", ".mjs", ".cjs", ".pipe", ".yml", ".yaml"];

/** The steps that a file exports, by name. */
export type Exported = Record<string, Step<unknown>>;

/** Whether an argument is meant as a pipeline's file, and not as the name of a step in it. */
export function looksLikeFile(argument: string): boolean {
  if (argument.endsWith("]")) return false;
  return argument.includes("/") || isPipelineFile(argument) || isFileWithExtension(argument);
}

export function isPipelineFile(argument: string): boolean {
  return EXTENSIONS.includes(extname(argument)) || /\.(pipe|ya?ml)$/i.test(argument);
}

function isFileWithExtension(path: string): boolean {
  return extname(path) !== "" && existsSync(path);
}

/** The real path of a pipeline's file. A folder, or no path at all, stands for the `pipeline.ts` in it. */
export function findPipeline(place = PACKED_FILE ?? "."): string {
  if (/^(s3|https?):\/\//i.test(place))
    throw new UserError(`${place} is not on this machine`, { hint: "Download it, and run the copy." });
  const given = place.startsWith("file:") ? pathOfUrl(place) : place;
  const isFolder = existsSync(given) && statSync(given).isDirectory();
  const path = isFolder
    ? (EXTENSIONS.map((extension) => join(given, `pipeline${extension}`)).find(existsSync) ?? join(given, DEFAULT_FILE))
    : given;
  if (!existsSync(path)) {
    const near = nearestFile(path);
    throw new UserError(`there is no file ${path}`, {
      hint: near
        ? `Did you mean "${join(dirname(path), near)}"?`
        : 'Name the pipeline\'s file, or start one with "headrace init".',
    });
  }
  if (isPipelineFile(path)) return realpathSync(path);
  throw new UserError(`${path} is not a kind of file that Headrace runs`, {
    hint: `Give one that ends in ${EXTENSIONS.join(", ")}.`,
  });
}

export async function loadPipeline(file: string): Promise<{ exported: Exported; jobs: Record<string, Job> }> {
  let namespace: Record<string, unknown>;
  try {
    namespace = (await importFile(file)) as Record<string, unknown>;
  } catch (error) {
    throw explainLoad(error, file);
  }
  // CommonJS has all its exports in `default`.
  const { default: main, "module.exports": _, ...named } = namespace;
  const candidates = isRecord(main) ? { ...main, ...named } : { ...named, default: main };
  const steps = Object.entries(candidates).flatMap(([name, value]) => {
    const members = Array.isArray(value) || isRecord(value) ? Object.values(value) : [];
    if (members.length > 0 && members.every((member) => member instanceof Step))
      return [[name, all(value as Step<unknown>[])]];
    return value instanceof Step ? [[name, value]] : [];
  });
  const jobs = Object.entries(candidates).filter((entry): entry is [string, Job] => entry[1] instanceof Job);
  if (steps.length + jobs.length > 0)
    return { exported: Object.fromEntries(steps) as Exported, jobs: Object.fromEntries(jobs) };
  throw new UserError("it exports no step", {
    place: shortPath(file),
    hint: 'Export the steps whose results you want, as in: export const top = step("top", { … }).',
  });
}

export function chooseTargets(exported: Exported, names: readonly string[], file: string): Exported {
  const unknown = names.find((name) => !Object.hasOwn(exported, name));
  if (unknown !== undefined) {
    throw new UserError(`there is no target "${unknown}" in ${shortPath(file)}`, {
      hint: suggest(unknown, Object.keys(exported)),
    });
  }
  return names.length === 0
    ? exported
    : Object.fromEntries(Object.entries(exported).filter(([name]) => names.includes(name)));
}

function textOf(file: string): string {
  return existsSync(file) ? decodeSaved(readFileSync(file)) : "";
}

/** Node reports an import of a name that is not exported by the transpiled line, so the name is looked up instead. */
function placeOfBadImport(error: Error): Position | undefined {
  const name = /export named '(.*?)'|Named export '(.*?)'/.exec(error.message)?.slice(1).join("");
  const where = /^(file:\/\/)?\/.*(?=:\d+$)/m.exec(error.stack ?? "")?.[0];
  if (!name || !where) return undefined;
  const file = where.startsWith("file:") ? fileURLToPath(where) : where;
  const lines = textOf(file).split("\n");
  const columns = lines.map((line) =>
    /^\s*(\/\/|\*)/.test(line) ? -1 : line.search(new RegExp(`\\b${name.replace(/\W/g, "\\$&")}\\b`)),
  );
  const index = columns.findIndex((column) => column >= 0);
  return index < 0 ? undefined : { file, line: index + 1, column: (columns[index] ?? 0) + 1 };
}

function withShortPaths(message: string): string {
  return message.replace(/(?<=module ')file:\/\/\/\S*(?=' )/, (url) => {
    const path = fileURLToPath(url);
    return isOwnCode(path) ? "headrace" : shortPath(path);
  });
}

/** Puts what loading threw in terms of the user's own line. */
function explainLoad(error: unknown, file: string): unknown {
  if (error instanceof UserError && error.place !== undefined) return error;
  // One that came from the hooks' thread has lost its class.
  if (error instanceof Error && !(error instanceof UserError) && error.name === "HeadraceError")
    return new UserError(error.message);
  const position = error instanceof Error ? (placeOfBadImport(error) ?? userFrames(error.stack)[0]) : undefined;
  if (!position && error instanceof SyntaxError) {
    // Node does not say where a JavaScript file is malformed. The transpiler throws an error that does.
    for (const path of loadedFiles()) if (/\.m?js$/.test(path)) transpile(path, textOf(path));
  }
  const isNamed = error instanceof Error && !(error instanceof UserError) && error.name !== "Error";
  return new UserError(isNamed ? `${error.name}: ${withShortPaths(error.message)}` : messageOf(error), {
    place: position ? formatPosition(position) : shortPath(file),
    hint: position && excerpt(textOf(position.file), position.line, position.column),
    cause: error,
  });
}
