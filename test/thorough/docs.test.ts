import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CHECKOUT, CLI, isAlive, launch, Project, until } from "../support/project.ts";

/*
 * Each page is played from top to bottom in a folder of its own. A block whose first line is a comment with a file's
 * name writes that file. In a `console` block each `$` line is run, and must print the lines below it, in that order,
 * where `…` stands for any text. What a page starts in the background, it must also stop. Every `ts` block must compile.
 */

const PAGES = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync(join(CHECKOUT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const textOf = (page) => readFileSync(join(CHECKOUT, page), "utf8");

function blocksOf(page) {
  return Array.from(textOf(page).matchAll(/^```(\w*)\n([\s\S]*?)^```$/gm), ([, language, text]) => {
    return { language, text, file: /^(?:\/\/|#) ([\w./-]+\.\w+)\n/.exec(text)?.[1] };
  });
}

test.each(PAGES.filter((page) => textOf(page).includes("```console")))(
  "the examples of %s do what it says",
  async (page) => {
    const project = new Project({ "package.json": '{ "type": "module" }' });
    project.link("node_modules/headrace", CHECKOUT);
    project.link("node_modules/zod", join(CHECKOUT, "node_modules/zod"));
    project.link("node_modules/.bin/headrace", CLI);
    project.link("node_modules/.bin/tsx", join(CHECKOUT, "node_modules/.bin/tsx"));
    const env = { PATH: `${project.path("node_modules/.bin")}:${dirname(process.execPath)}:${process.env.PATH}` };
    project.write({ ".background": "" });
    const background = () => (project.read(".background").match(/\d+/g) ?? []).map(Number).filter(isAlive);
    onTestFinished(() => {
      for (const pid of background()) process.kill(pid, "SIGKILL");
    });
    const prelude = `exec 2>&1; trap 'jobs -p >> "${project.path(".background")}"' EXIT`;
    for (const { language, text, file } of blocksOf(page)) {
      if (file) project.write({ [file]: text });
      for (const exchange of language === "console" ? text.split(/^\$ /m).slice(1) : []) {
        const [line, ...expected] = exchange.trimEnd().split("\n");
        const { stdout, status } = await launch(["bash", "-c", `${prelude}; ${line}`], { cwd: project.root, env }).done;
        const patterns = expected.map((want) => `^${want.replace(/[^\w\s…]/g, "\\$&").replaceAll("…", ".*")}$`);
        expect(stdout, line).toMatch(new RegExp(patterns.join("[^]*"), "m"));
        expect(status === 0, `${line}\n${stdout}`).toBe(!expected.some((want) => want.startsWith("error:")));
      }
    }
    await until(() => background().length === 0, "the processes in the background to end");
  },
);

test("every TypeScript example compiles", async () => {
  const compilerOptions = {
    module: "nodenext",
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    allowImportingTsExtensions: true,
    types: ["node"],
  };
  const project = new Project({
    "package.json": '{ "type": "module" }',
    "tsconfig.json": JSON.stringify({ compilerOptions }),
  });
  project.link("node_modules/headrace", CHECKOUT);
  for (const name of ["zod", "@types"]) project.link(`node_modules/${name}`, join(CHECKOUT, "node_modules", name));
  for (const page of PAGES) {
    for (const [i, { language, text, file }] of blocksOf(page).entries()) {
      const isTaken = !file || project.has(`${page}/${file}`);
      if (language === "ts") project.write({ [`${page}/${isTaken ? `${i}.ts` : file}`]: text });
    }
  }
  expect(await launch([join(CHECKOUT, "node_modules/.bin/tsc")], { cwd: project.root }).done).toMatchObject({
    stdout: "",
    status: 0,
  });
});

test("no example escapes both", () => {
  const others = PAGES.flatMap(blocksOf).filter(({ language, file }) => !file && !/^(console|ts)$/.test(language));
  // These are the two commands that CI itself begins with.
  expect(others.map(({ text }) => text.replace(/ *#.*/g, ""))).toEqual(["npm ci && npm start\nnpm ci && npm test\n"]);
});

test("every link leads somewhere", () => {
  for (const page of PAGES) {
    for (const [, path, anchor] of textOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
      const target = path === "" ? page : join(dirname(page), path);
      const names = readdirSync(join(CHECKOUT, dirname(target)));
      expect(names, `${page} links to ${path}`).toContain(target.split("/").at(-1));
      const headings =
        anchor &&
        Array.from(textOf(target).matchAll(/^#+ (.*)/gm), ([, text]) =>
          text
            .toLowerCase()
            .replace(/[^\w -]/g, "")
            .replaceAll(" ", "-"),
        );
      if (anchor) expect(headings, `${page} links to ${path}#${anchor}`).toContain(anchor);
    }
  }
});
