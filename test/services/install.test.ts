import { execFileSync } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT, launch, Project } from "../support/project.ts";

const printed = (cwd, program, ...args) => execFileSync(program, args, { cwd, encoding: "utf8" }).trim();
const NODES = [20, 22, 24, 26].map((major) =>
  printed(CHECKOUT, "scripts/on-node.sh", `${major}`, "node", "-p", "process.execPath").split("\n").at(-1),
);

const USES_EVERY_SUBPATH = `
  import { run, type Step } from "headrace";
  import { type Client, connect } from "headrace/client";
  import { fromRows } from "headrace/table";
  import { evaluate } from "headrace/testing";
  const count: Step<number> = fromRows([{ n: 1 }], { n: "int" }).count();
  const client: Client<unknown> = connect("http://127.0.0.1:1");
  // @ts-expect-error: it would pass if the types had not been found.
  const wrong: Step<string> = count;
  export { count };
  export const unused = [run, evaluate, client.execute, typeof wrong];`;

function tarball() {
  const { root } = new Project();
  const name = printed(root, "npm", "pack", CHECKOUT, "--ignore-scripts", "--silent").split("\n").at(-1);
  return join(root, name);
}

/** Of the files as they are now, committed or not. */
function gitUrl() {
  const { root } = new Project();
  for (const path of printed(CHECKOUT, "git", "ls-files", "-co", "--exclude-standard").split("\n"))
    if (existsSync(join(CHECKOUT, path))) cpSync(join(CHECKOUT, path), join(root, path));
  const git = (...args) => printed(root, "git", "-c", "user.name=test", "-c", "user.email=test@localhost", ...args);
  for (const args of [
    ["init", "-q"],
    ["add", "-A"],
    ["commit", "-qm", "All"],
  ])
    git(...args);
  return `git+file://${root}`;
}

test.each([
  ["a tarball", tarball],
  ["a git URL", gitUrl],
])("it installs from %s, and runs on each long-term release of Node", async (_, source) => {
  const project = new Project({ "package.json": '{ "type": "module" }' });
  const succeeds = async (argv, cwd = project.root, node = process.execPath) => {
    const { status, stdout, stderr } = await launch(argv, {
      cwd,
      env: { PATH: `${dirname(node)}:${process.env.PATH}` },
    }).done;
    expect(status, `${argv.join(" ")}\n${stdout}${stderr}`).toBe(0);
    return stderr;
  };
  await succeeds(["npm", "install", "--prefer-offline", "--no-audit", source(), "@types/node@20"]);
  for (const [i, node] of NODES.entries()) {
    project.write({ [`${i}/all.ts`]: USES_EVERY_SUBPATH, [`${i}/hooked.ts`]: 'export * from "./all.js";' });
    const headrace = (...args) => succeeds(["npx", "--no", "headrace", ...args], project.path(`${i}`), node);
    await headrace("init");
    expect(await headrace("run")).toMatch(/^ok: 3 ran, 0 cached/m);
    expect(await headrace("run")).toMatch(/^results: .*\nreport: .*\nok: 0 ran, 3 cached/);
    for (const file of ["all.ts", "hooked.ts"]) expect(await headrace("run", file)).not.toMatch(/warning/i);
    expect(project.readJson(`${i}/results/count.json`)).toBe(1);
  }
  const tsc = [join(CHECKOUT, "node_modules/.bin/tsc"), "--noEmit", "--strict"];
  for (const module of ["nodenext", "preserve"])
    await succeeds([...tsc, "--module", module, "0/all.ts", "0/pipeline.ts"]);
});
