import { posix } from "node:path";
import type { Footprint } from "../../steps/habitat.ts";
import type { Command } from "./commands.ts";
import type { Phrase } from "./phrase.ts";
import { type ShellWord, wordsOf } from "./words.ts";

/** What a command's text and entries say of the files that it touches. */
export interface Paths extends Pick<Footprint, "picked" | "mentions" | "patterns" | "redirects"> {
  readonly outs: readonly string[];
  /** One of its outs is known only when it runs. */
  readonly hasUnknownOut: boolean;
  /** The folders that it names only to make them. */
  readonly made: readonly string[];
}

const LONGEST_PATH = 4096;
/** What a `P` tag may put before a path, as in `--in=` or Picard's `I=`. */
const OPTION_NAME = /^[\w-]+=/;

function tidy(path: string): string {
  return posix.normalize(path).replace(/(?<=.)\/$/, "");
}

function distinct(paths: readonly string[]): string[] {
  return [
    ...new Set(paths.filter((path) => path !== "" && path.length <= LONGEST_PATH && !path.includes("\0")).map(tidy)),
  ];
}

/** An entry from a list is one path. One that an author had a hand in is shell text, such as `-o $HOME/a.bam`. */
function wordsOfEntry(entry: Phrase): ShellWord[] {
  if (entry.isData) return [{ text: entry.text, pattern: undefined, isComputed: false, isRedirect: false }];
  const words = wordsOf(entry.slice(entry.startsWithShell(OPTION_NAME)).toShell());
  return words.filter(({ text }, i) => i === words.length - 1 || !text.startsWith("-"));
}

/** A word is a path, or an option with one, or several with commas, or a script for another program. */
function readingsOf(text: string, folders: readonly string[]): string[][] {
  const value = text.replace(/^[^=]*=|^-[A-Za-z](?=.)|^@/, "");
  const ways = [[text], [value], value.split(","), text.split(/[\s=,:;|&<>(){}'"`]+/)];
  const anywhere = (path: string): string[] => [
    path,
    ...(/^(\/|$)/.test(path) ? [] : folders.map((folder) => `${folder}/${path}`)),
  ];
  return [...new Map(ways.map((paths) => [paths.join("\0"), distinct(paths.flatMap(anywhere))])).values()];
}

export function pathsOf({ text, picked, outs }: Command): Paths {
  const words = wordsOf(text);
  const folders = words.flatMap((word, i) => (words[i - 1]?.text === "cd" ? [word.text] : []));
  const [read, written] = [picked.flatMap(wordsOfEntry), outs.flatMap(wordsOfEntry)];
  const isKnown = ({ pattern, isComputed }: ShellWord): boolean => pattern === undefined && !isComputed;
  const textsOf = (some: readonly ShellWord[]): string[] => distinct(some.filter(isKnown).map((word) => word.text));
  const named = words.filter(({ isRedirect }) => !isRedirect);
  const patterns = [...read, ...named].flatMap(({ pattern }) => pattern ?? []);
  const redirects = textsOf(words.filter(({ isRedirect }) => isRedirect));
  const rest = text.includes("mkdir") ? new Set(textsOf(wordsOf(text.replace(/\bmkdir\b[^;&|\n]*/g, "")))) : undefined;
  return {
    made: rest ? textsOf(named).filter((path) => !rest.has(path)) : [],
    picked: textsOf(read),
    outs: textsOf(written),
    hasUnknownOut: !written.every(isKnown),
    redirects: distinct(redirects.flatMap((path) => readingsOf(path, folders)[0] ?? [])),
    mentions: [...new Set(named.map((word) => word.text))].map((word) => readingsOf(word, folders)),
    patterns: [
      ...new Set(
        patterns.flatMap((pattern) => [
          pattern,
          ...(pattern.startsWith("/") ? [] : folders.map((folder) => `${folder}/${pattern}`)),
        ]),
      ),
    ],
  };
}
