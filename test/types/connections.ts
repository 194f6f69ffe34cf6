// Compiled, never run. Each line under a `@ts-expect-error` must fail to compile, and every other must not.
import type { Dir, File, Format, Step } from "headrace";
import { all, command, dir, file, formats, glob, listOf, param, run, sh, sheet, step } from "headrace";
import { z } from "zod";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function gives<Expected>(): <T>(step: Step<T>, ...proof: Same<T, Expected> extends true ? [] : [never]) => void;

const count = step("count", { inputs: { text: file("a"), by: 2 }, run: async ({ text, by }) => text.size * by });
const parts = command("parts", { run: sh`x`, outputs: { model: "m.bin", index: "index/" } });
const rows = step("rows", {
  format: formats.gzip(formats.delimited({ name: "string", n: "number?" })),
  async *run() {
    yield { name: "a", n: 1 as number | null };
  },
});

gives<number>()(count);
gives<number>()(param("n", 1));
gives<string>()(param("s", "a"));
gives<boolean>()(param("b", true));
gives<string[]>()(param("l", ["a"]));
gives<File>()(command("a", { run: ["ls"] }));
gives<File>()(command("a", { run: sh`x`, output: "a.bam" }));
gives<Dir>()(command("a", { run: sh`x`, output: "a/" }));
gives<{ model: File; index: Dir }>()(parts);
gives<Dir>()(parts.pick("index"));
gives<[number, string]>()(all([count, "a"]));
gives<number[]>()(all([1, 2].map(() => count)));
gives<{ count: number; folder: Dir }>()(all({ count, folder: dir("d") }));
gives<string>()(file("a").map((text) => text.text()));
gives<File>()(count.flatMap((n) => file(`${n}.txt`)));
gives<number[]>()(glob("*").each(() => count, { label: (text) => text.stem }));
gives<AsyncIterable<{ name: string; n: number | null }>>()(rows);
gives<number[]>()(rows.each(() => count));
gives<Record<string, string>[]>()(sheet("s.csv"));
gives<{ n: number }[]>()(sheet("s.csv", z.object({ n: z.coerce.number() })));
gives<{ a: number }>()(step("a", { format: formats.gzip(formats.json), run: () => ({ a: 1 }) }));
gives<string[]>()(step("a", { format: formats.lines, run: () => ["a"] }));
gives<number[]>()(step("a", { format: formats.jsonLines, run: () => [1] }));
(await run({ count })).values.count satisfies number;
sh`${[count, "a", file("a"), listOf(glob("*")), sh`b`]} ${rows.asFile()}`;

declare const urls: Format<URL>;

// @ts-expect-error: the check itself can fail
gives<string>()(count);
// @ts-expect-error: a number is no File
step("a", { inputs: { text: count }, run: ({ text }: { text: File }) => text.name });
// @ts-expect-error: a folder has no text
step("a", { inputs: { index: parts.pick("index") }, run: ({ index }) => index.text() });
// @ts-expect-error: there is no such input
step("a", { inputs: { count }, run: ({ total }) => total });
// @ts-expect-error: the function needs an input that is not given
step("a", { run: ({ count }: { count: number }) => count });
// @ts-expect-error: there is no such output
parts.pick("modle");
// @ts-expect-error: a number is no list
count.each(() => count);
// @ts-expect-error: flatMap must give a step
count.flatMap((n) => n + 1);
// @ts-expect-error: a step of one type is no step of another
count satisfies Step<string>;
// @ts-expect-error: a record is no argument
sh`cat ${parts}`;
// @ts-expect-error: nor is a stream
sh`cat ${rows}`;
// @ts-expect-error: nor is undefined
sh`cat ${undefined}`;
// @ts-expect-error: an argv has no shell
command("a", { run: ["echo", sh`a`] });
// @ts-expect-error: a plain string is no command
command("a", { run: "ls" });
// @ts-expect-error: a folder is no stdin
command("a", { run: ["cat"], stdin: dir("d") });
// @ts-expect-error: one output or several, not both
command("a", { run: sh`x`, output: "a", outputs: { b: "b" } });
// @ts-expect-error: only files can be listed
listOf(count);
// @ts-expect-error: the format is for text
step("a", { format: formats.text, run: () => 1 });
// @ts-expect-error: the format is for URLs
step("a", { format: urls, run: () => "a" });
// @ts-expect-error: the rows do not have these columns
step("a", { format: formats.delimited({ n: "number" }), run: () => [{ name: "a" }] });
// @ts-expect-error: a plain value is no target
run({ a: 1 });
