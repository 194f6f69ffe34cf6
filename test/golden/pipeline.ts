// Its keys are pinned in keys.json. Whatever changes one of them reruns users' finished pipelines.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import * as path from "node:path";
import { promisify } from "node:util";
import { all, command, dir, file, formats, glob, listOf, param, sh, sheet, step } from "headrace";
import { Counter, Unit } from "./lib/counter.ts";

const counter = new Counter(/\w+/gu);
const TABLE = {
  sizes: new Map([["a", 1n]]),
  bytes: Buffer.from("a"),
  at: new Date(0),
  url: new URL("file:///a"),
  set: new Set([-0]),
};
const here = path.join(import.meta.dirname, "data");
const later = promisify((n: number, done: (error: null, n: number) => void) => done(null, n));
const decoder = new TextDecoder();
const tools = [promisify(execFile), new Intl.NumberFormat("en", { maximumFractionDigits: 1 })];

const counts = glob("data/*.txt").each((text) =>
  step("count", { version: 1, run: async () => counter.count(await text.text(), Unit.Words) }),
);

const rows = step("rows", {
  inputs: { counts, samples: sheet("data/samples.csv"), limit: param("limit", 2) },
  format: formats.gzip(formats.delimited({ name: "string", n: "number" })),
  async *run({ counts, samples, limit }) {
    for (const [i, { name }] of samples.slice(0, limit).entries()) yield { name, n: counts[i] ?? 0 };
  },
});

const parts = command("parts", {
  run: sh`mkdir d; cat ${file("data/a.txt")} ${listOf(glob("data/*.txt"))} > d/all; ls ${dir("data")} > "${"list"}.txt"`,
  outputs: { folder: "d/", list: "list.txt" },
  env: { MODE: "fast" },
  okCodes: [0, 1],
});

const record = step("record", {
  run: async () => ({
    hash: createHash("md5").update(decoder.decode(TABLE.bytes)).digest("hex"),
    rest: [
      tools.length,
      Object.keys(TABLE),
      path.basename(here),
      await later(1),
      Math.max(1, 2),
      process.env.HEADRACE_GOLDEN ?? null,
    ],
  }),
});

const ephemeral = step("ephemeral", {
  cache: "ephemeral",
  inputs: { hash: record.pick("hash") },
  run: ({ hash }) => hash,
});

export const last = step("last", {
  inputs: { both: all([ephemeral, parts.pick("folder").map((folder) => folder.file("all"))]), plain: TABLE },
  format: { suffix: ".txt", encode: (value: string) => value, decode: (stored) => stored.text() },
  run: async ({ both }) => `${both[0]} ${(await import("./lib/lazy.ts")).suffix}`,
});

export const copied = command("copy", { run: ["cat"], stdin: last.asFile() });
export { rows };
