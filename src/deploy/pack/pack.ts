import { createHash } from "node:crypto";
import { createReadStream, mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { projectFolder } from "../../keys/code/project.ts";
import type { SourceSpec } from "../../steps/spec.ts";
import { isExecutable } from "../../store/bytes.ts";
import { statOrNothing } from "../../store/local-files.ts";
import { mapFinding } from "../../store/objects.ts";
import { isWithin } from "../../store/source-paths.ts";
import { inPlainWords, UserError } from "../../text/errors.ts";
import { byCodePoint } from "../../text/order.ts";
import { IN_PACK } from "../../text/packed.ts";
import { shortPath } from "../../text/site.ts";
import { formatSize } from "../../text/units.ts";
import { Code, HOW_TO_INCLUDE } from "./code.ts";
import { type Contents, contentsOf, type Member } from "./contents.ts";
import { type Index, type Listing, openPack } from "./opener.ts";
import { warningsOf } from "./warnings.ts";

const START = "#!/usr/bin/env node\nimport((";

/** Node reads a script as one string, and base64 adds a third. */
const LARGEST_PACK = 350 << 20;
/** A larger file that is read at load is data. */
const LARGEST_READ = 64 << 20;

export interface Packing {
  readonly file: string;
  /** It is a program to start, and no pipeline. */
  readonly isProgram?: boolean;
  /** Files and modules that it needs. */
  readonly required: readonly string[];
  /** Files that the user has named one by one. No others are packed if they look like secrets. */
  readonly named?: readonly string[];
  /** Its sources, which are packed only if they are also `read`. */
  readonly sources: readonly SourceSpec[];
  /** Files that were read as it loaded. Those among the user's code are packed, unless they are large. */
  readonly read: readonly string[];
  /** Config files that are found by their places on this machine, and so would never be read from a pack. */
  readonly ofHost?: readonly string[];
  readonly provided: readonly string[];
  readonly warn: (message: string) => void;
}

async function gatherCode({ file, required, named = [], read, warn }: Packing): Promise<Code> {
  const project = projectFolder(dirname(file)) ?? dirname(file);
  const code = new Code(project, [file, ...named], warn);
  for (const path of [file, ...named, ...required]) {
    if (!path.startsWith("/")) await code.addImport(path, file);
    else if (statOrNothing(path)?.isFile()) await code.add(path);
  }
  // The user's code may lie in other packages of a workspace, too.
  const homes = [...new Set([file, ...code.files].map((each) => dirname(each)))].map(
    (folder) => projectFolder(folder) ?? folder,
  );
  for (const path of read) {
    const stats = code.files.has(path) || !isWithin(path, homes) ? undefined : statOrNothing(path);
    if (!stats?.isFile() || path.includes("/.headrace/")) continue;
    if (stats.size <= LARGEST_READ) await code.add(path);
    else
      warn(
        `${shortPath(path)} is read as the pipeline loads, but is large, and is not packed. To pack it anyway, ${HOW_TO_INCLUDE}`,
      );
  }
  return code;
}

async function squeezed(bytes: Buffer): Promise<string> {
  const packed = await promisify(gzip)(bytes, { level: 4, chunkSize: 1 << 20 });
  // This byte of the header names the system that wrote it.
  return packed.fill(3, 9, 10).toString("base64");
}

async function textOf({ groups, links, provided }: Contents, main: string): Promise<string> {
  const pack = async (members: readonly Member[]): Promise<[Listing["groups"][number], string]> => {
    const contents = members.map((member) => ("text" in member ? Buffer.from(member.text) : readFileSync(member.file)));
    const files = members.map(
      (member, i) =>
        [member.path, contents[i]?.length ?? 0, "file" in member && isExecutable(statSync(member.file))] as const,
    );
    return [files, await squeezed(Buffer.concat(contents))];
  };
  const packed = await mapFinding(groups, pack, 4);
  const listing: Listing = {
    groups: packed.map(([files]) => files),
    links: [...links].sort(([a], [b]) => byCodePoint(a, b)),
  };
  const lines = [await squeezed(Buffer.from(JSON.stringify(listing))), ...packed.map(([, line]) => line)];
  if (lines.reduce((sum, { length }) => sum + length, 0) > LARGEST_PACK)
    throw new UserError(`a pack can be at most ${formatSize(LARGEST_PACK)}`, {
      hint: "Leave large packages to the host, with --provided.",
    });
  const digest = lines.reduce((hash, line) => hash.update(line), createHash("sha256")).digest("hex");
  const index: Index = { digest, main, provided };
  return `${START}${openPack})(${JSON.stringify(index)}));${lines.map((line) => `\n//~${line}`).join("")}\n`;
}

/** One file that runs with Node alone. It has no times or absolute paths, so the same source gives the same bytes. */
export async function pack(packing: Packing): Promise<string> {
  const code = await gatherCode(packing);
  const contents = await contentsOf(packing.file, code, packing.provided);
  const packed = contents.groups[0]?.flatMap((member) => ("file" in member ? member.file : [])) ?? [];
  for (const warning of warningsOf(packing, code, packed)) packing.warn(warning);
  return textOf(contents, `${IN_PACK.own}/dist/${packing.isProgram ? "deploy/pack/program.js" : "cli/main.js"}`);
}

export async function isPack(path: string): Promise<boolean> {
  return String(await buffer(createReadStream(path, { end: START.length - 1 })).catch(() => "")) === START;
}

export function writePack(text: string, out: string): void {
  const draft = `${dirname(out)}/.${basename(out)}.${process.pid}`;
  try {
    mkdirSync(dirname(out), { recursive: true });
    writeFileSync(draft, text, { mode: 0o777 });
    renameSync(draft, out);
  } catch (error) {
    rmSync(draft, { force: true });
    throw inPlainWords(error, `write ${shortPath(out)}`);
  }
}
