import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, cpSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { CHECKOUT, IMPORTS, launch, Project, ran } from "../support/project.ts";

// These act as other Unix users, who need exist in no password file, and mount a small disk. That takes root.
const GROUP = 61_000;
const [ANN, BOB, GUEST] = [
  [61_001, GROUP],
  [61_002, GROUP],
  [61_003, 61_003],
];
const PIPELINE = `${IMPORTS}
  const large = command("large", { run: sh\`head -c 2000000 /dev/zero\` });
  export const size = command("size", { run: sh\`mkdir -m 700 d; wc -c < \${large} > d/n; chmod 600 d/n; chmod 500 d; : \${param("v", 1)}\`, output: "d/" });`;

/** A copy of Headrace that every user can read, wherever the checkout is. */
let installed;
beforeAll(() => {
  expect(process.getuid(), "this suite must run as root").toBe(0);
  installed = mkdtempSync(join(tmpdir(), "headrace-installed-"));
  const packages = execFileSync("npm", ["ls", "--omit=dev", "--all", "--parseable"], {
    cwd: CHECKOUT,
    encoding: "utf8",
  });
  const paths = packages
    .trim()
    .split("\n")
    .slice(1)
    .map((path) => relative(CHECKOUT, path));
  for (const path of ["package.json", "dist", ...paths])
    cpSync(join(CHECKOUT, path), join(installed, path), { recursive: true });
  cpSync(process.execPath, join(installed, "node"));
  execFileSync("chmod", ["-R", "a+rX", installed]);
});
afterAll(() => rmSync(installed, { recursive: true }));

function as([uid, group], project = new Project({ "pipeline.ts": PIPELINE })) {
  if (!project.has("shared")) execFileSync("chown", ["-R", `${uid}:${uid}`, project.root]);
  onTestFinished(
    () =>
      void execFileSync("find", [
        tmpdir(),
        "-maxdepth",
        "1",
        "-name",
        `headrace-${uid}-*`,
        "-exec",
        "rm",
        "-r",
        "{}",
        "+",
      ]),
  );
  const cli = (...args) => {
    const user = ["setpriv", `--reuid=${uid}`, `--regid=${uid}`, `--groups=${group}`];
    const argv = [
      ...user,
      "bash",
      "-c",
      'umask 077; exec "$@"',
      "-",
      join(installed, "node"),
      join(installed, "dist/cli/main.js"),
      ...args,
    ];
    return launch(argv, { cwd: project.root, env: { HOME: project.root, NODE_EXTRA_CA_CERTS: undefined } }).done;
  };
  const run = async (...args) => {
    const { status, stdout, stderr } = await cli("run", "--json", ...args);
    expect(status, stderr).toBe(0);
    return JSON.parse(stdout);
  };
  return { project, cli, run };
}

function groupFolder(mode, files = {}) {
  const project = new Project({ ...files, shared: "" });
  chownSync(project.root, 0, GROUP);
  chmodSync(project.root, mode);
  return project;
}

test.each([
  ["with setgid", 0o2770, ""],
  ["without it, in a store that the first of them makes", 0o770, "new/store"],
])("two users of one group share a folder whatever their umask, %s", async (_, mode, below) => {
  const store = ["--store", groupFolder(mode).path(below)];
  const [ann, bob] = [as(ANN), as(BOB)];
  await ann.run(...store);
  expect([ran(await bob.run(...store)), Number(bob.project.read("results/size/d/n"))]).toEqual([[], 2_000_000]);
  const added = await bob.run(...store, "--param", "v=2");
  expect([ran(added), added.warnings]).toEqual([["size"], []]);
  expect(ran(await ann.run(...store, "--param", "v=2"))).toEqual([]);
  expect((await bob.cli("gc", ...store, "--keep-runs", "1", "--delete")).stdout).toContain("2 runs, 1 record");
  expect([(await ann.cli("verify", ...store)).status, (await as(GUEST).cli("verify", ...store)).status]).toEqual([
    0, 2,
  ]);
  expect(bob.project.list(".headrace/tmp")).toEqual([]);
});

test("they can share the project's folder too, with its default store", async () => {
  const project = groupFolder(0o2770, { "pipeline.ts": PIPELINE });
  await as(ANN, project).run("--out", "ann");
  const second = await as(BOB, project).run("--out", "bob", "--param", "v=2");
  expect([ran(second), second.warnings]).toEqual([["size"], []]);
});

test("a user who may only read a store gets its hits, and keeps new results", async () => {
  const shared = groupFolder(0o2775);
  const store = ["--store", shared.root];
  await as(ANN).run(...store);
  const [before, guest] = [shared.list("."), as(GUEST)];
  const summary = await guest.run(...store, "--param", "v=2");
  expect([ran(summary), summary.warnings]).toEqual([
    ["size"],
    [expect.stringMatching(/permission is denied. New results are kept on this machine/)],
  ]);
  expect([ran(await guest.run(...store, "--param", "v=2")), shared.list(".")]).toEqual([[], before]);
  const nowhere = await guest.cli("run", "--store", shared.path("typo"));
  expect([nowhere.status, nowhere.stderr]).toEqual([
    2,
    expect.stringMatching(/cannot write to the store .*typo: permission is denied/),
  ]);
});

test("a store on a full disk fails the step clearly, and works once there is room", async () => {
  const project = new Project({ "pipeline.ts": PIPELINE });
  mkdirSync(project.path("disk"));
  // The mount lives in a namespace of its own, and goes with it.
  const script = `mount -t tmpfs -o size=1m none disk; "$@"; echo "status $?"; find disk/steps disk/data disk/tmp -type f ! -name .keep 2>/dev/null
    mount -o remount,size=10m disk; "$@"; echo "status $?"`;
  const cli = [process.execPath, join(CHECKOUT, "dist/cli/main.js"), "run", "--store", "disk"];
  const { stdout, stderr } = await launch(["unshare", "--mount", "bash", "-c", script, "-", ...cli], {
    cwd: project.root,
  }).done;
  expect([stdout, stderr]).toEqual([
    "status 1\nstatus 0\n",
    expect.stringMatching(/large failed: cannot write to the store .*: the disk is full/),
  ]);
});
