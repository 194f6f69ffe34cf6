import { hash } from "node:crypto";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT, Project } from "./support/project.ts";

/* What users have built on. A snapshot here may gain lines, and must never lose or change one. */

const textOf = (path) => readFileSync(join(CHECKOUT, path), "utf8");

test("a store of format 1 opens, and every step is a hit with the same results", async () => {
  const project = new Project();
  for (const folder of ["golden", "format-1"])
    cpSync(join(CHECKOUT, "test", folder), project.root, { recursive: true });
  const env = { HEADRACE_STORE: "store" };
  const past = JSON.parse((await project.cli(["log", "--json"], { env })).stdout);
  expect(past.runs).toHaveLength(4);
  expect(await project.cli(["verify"], { env })).toMatchObject({ status: 0 });
  for (const [file, cached] of Object.entries({ "pipeline.ts": 7, "a.pipe": 1, "a.yml": 1, "tables.ts": 4 })) {
    const { counts, warnings } = await project.json([file, "--out", "out"], { env });
    expect([file, counts.ran, counts.cached, warnings]).toEqual([file, 0, cached, []]);
  }
  for (const [, digest, path] of project.read("results.sha256").matchAll(/(\w+) +(.*)/g))
    expect(hash("sha256", readFileSync(project.path(path))), path).toBe(digest);
});

/** The names that a subpath exports, types too, each with the file that declares it. */
function exportsOf(types) {
  const text = textOf(types);
  const passed = Array.from(text.matchAll(/^export (?:type )?\{(.*?)\} from "(.*?)\.[jt]s"/gms), ([, names, from]) =>
    names.split(",").map((name) => [name.replace("type ", "").trim(), join(types, "..", `${from}.d.ts`)]),
  );
  const own = Array.from(text.matchAll(/^export declare function (\w+)/gm), ([, name]) => [name, types]);
  return [...passed.flat(), ...own].sort(([a], [b]) => (a < b ? -1 : 1));
}

/** All that a file declares under a name, without comments. */
function declarationOf(name, file) {
  const statements = textOf(file)
    .replace(/^ *\/\*\*.*?\*\/\n/gms, "")
    .split(/^(?=[a-z])/m);
  const isOwn = new RegExp(`^export (declare )?(abstract )?\\w+ ${name}\\b`);
  return statements
    .filter((text) => isOwn.test(text))
    .join("")
    .replace(/^ *#private;\n/gm, "");
}

test("the API is pinned, and the reference names all of it", async () => {
  const subpaths = Object.entries(JSON.parse(textOf("package.json")).exports).filter(([, { types }]) => types);
  let all = "";
  for (const [subpath, { types }] of subpaths) {
    const exported = exportsOf(types);
    const specifier = join("headrace", subpath);
    expect(exported.map(([name]) => name)).toEqual(expect.arrayContaining(Object.keys(await import(specifier))));
    all += `// ${specifier}\n`;
    for (const [name, file] of exported) {
      expect(textOf("docs/api.md"), name).toMatch(new RegExp(`\`${name}\\b`));
      expect(declarationOf(name, file), name).not.toBe("");
      all += declarationOf(name, file);
    }
  }
  await expect(all).toMatchFileSnapshot("golden/api.txt");
});

test("the flags are pinned and documented, and every verb's help has an example", async () => {
  const project = new Project();
  const help = async (...verb) => (await project.cli([...verb, "--help"])).stdout;
  const verbs = Array.from((await help()).split("Commands:")[1].matchAll(/^ {2}(?!help)(\w+)/gm), ([, verb]) => verb);
  const lines = await Promise.all(
    verbs.map(async (verb) => {
      const text = await help(verb);
      expect(text).toMatch(new RegExp(`Examples:\n {2}headrace ${verb}`));
      const flags = Array.from(text.matchAll(/^ {2}(-.*?)(?: {2}|$)/gm), ([, flag]) => flag).filter(
        (flag) => !/help/.test(flag),
      );
      for (const flag of flags) expect(textOf("docs/cli.md"), verb).toContain(`\`${/--[\w-]+|-D/.exec(flag)[0]}`);
      return [text.split("\n")[0].replace("Usage: ", ""), ...flags.sort().map((flag) => `  ${flag}`)];
    }),
  );
  await expect(`${lines.flat().join("\n")}\n`).toMatchFileSnapshot("golden/flags.txt");
});
