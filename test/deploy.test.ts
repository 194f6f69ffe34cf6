import { execFileSync, spawn } from "node:child_process";
import { cpSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { isAlive, launch, Project } from "./support/project.ts";

const CONF = `base { include "global_deploy.conf" }
  one = \${base} { project.name = mill, deploy.host = a }
  prod.eu {
    include "global_deploy.conf"
    project.name = mill
    deploy.replicas = [{ host = a, config_overrides.port = 1 }, { host = b }, { host = a, config_overrides { port = \${third} } }]
    deploy.config_overrides { port = 9, token = \${TOKEN}, who = \${prod.eu.project.name} }
  }
  third = 3
  broken.deploy.host = \${NOT_SET}`;

function projectOf(files = {}) {
  const project = new Project({
    "conf/deploy.conf": CONF,
    "conf/eu.conf": 'port = 0, url = "x:"${port}, nested { include "more" }',
    "conf/more.conf": "a = 1, b = ${a}",
    ...files,
  });
  const deploy = (...args) =>
    project.cli(["deploy", ...args], {
      env: { HOME: project.path("home"), AWS_PEM_FILE: "", TOKEN: "of this machine" },
    });
  return [project, deploy];
}

test("a dry run gives the replicas, each with its own config", async () => {
  const [project, deploy] = projectOf();
  const replicasOf = async (...args) => JSON.parse((await deploy(...args, "--dry-run", "--json")).stdout).replicas;
  const config = (port) => ({ port, url: `x:${port}`, nested: { a: 1, b: 1 }, token: "${TOKEN}", who: "mill" });
  expect(await replicasOf("prod.eu")).toEqual([
    { host: "a", directory: "/local/deploy/mill-1", config: config(1) },
    { host: "b", directory: "/local/deploy/mill", config: config(9) },
    { host: "a", directory: "/local/deploy/mill-2", config: config(3) },
  ]);
  project.write({ "home/.deployrc": "deploy.host = rc, project.name = rc" });
  expect(await replicasOf("-Dproject.name=weir", "one", "-Ddeploy.config_overrides.text=$(x) ${y}")).toEqual([
    { host: "rc", directory: "/local/deploy/weir", config: { text: "$(x) ${y}" } },
  ]);
});

test.each([
  [["prod"], "The targets are: base, one, prod.eu, broken."],
  [["prod.eu", "-Ddeploy.host=a"], "replicas and deploy.host are both set"],
  [["one", "-Ddeploy.host=null"], "needs either host or replicas"],
  [["base", "-Ddeploy.host=a"], "needs project.name, or else deploy.directory"],
  [["one", "-Ddeploy.host=-oProxyCommand=x"], "must be a host's name or address"],
  [["one", "-Ddeploy.user.ssh_username=a b"], "must be a user's name"],
  [["one", "-Ddeploy.directory=/"], "no place for a service"],
  [["one", "-Ddeploy.directory=/srv/x/../.."], "must be an absolute path"],
  [["one", "-Ddeploy.startup_script=../x"], "a path within the project"],
  [["one", "-Ddeploy.user.ssh_keyfile=absent.pem"], "there is no key file"],
  [["one"], "in no git repository"],
])("%j is refused", async (args, message) => {
  expect(await projectOf()[1](...args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
});

test("the cache key follows the commit and the lock file, a dirty tree is refused, and no secret is staged", async () => {
  const [project, deploy] = projectOf({ "bin/mill.sh": "true", "package-lock.json": "1", "conf/.env": "A=1" });
  const git = (...args) =>
    execFileSync("git", ["-c", "user.name=t", "-c", "user.email=t@localhost", ...args], { cwd: project.root });
  const keyOf = async (...args) =>
    project.read(`${(await deploy("one", "--stage", ...args)).stdout.trim()}/conf/cacheKey.Sha1`);
  git("init", "-q");
  git("add", ".");
  git("commit", "-qm", "one");
  const first = await keyOf();
  expect(project.list(".headrace/stage")).toEqual([
    "bin/mill.sh",
    "conf/cacheKey.Sha1",
    "conf/env.conf",
    "conf/eu.conf",
    "conf/more.conf",
  ]);
  expect(project.has(".headrace/stage/conf/.env")).toBe(false);
  project.write({ new: "" });
  expect((await deploy("one", "--stage")).stderr).toContain("the git tree is dirty: new");
  expect(await keyOf("--allow-dirty")).toBe(first);
  project.write({ "package-lock.json": "2" });
  const second = await keyOf("--allow-dirty");
  git("commit", "-qam", "two");
  expect(new Set([first, second, await keyOf("--allow-dirty")]).size).toBe(3);
});

test("the service script runs a program of the project's own, under its own file's name", async () => {
  const [project, deploy] = projectOf({
    "app.ts": `import fs from "node:fs";
      if (process.argv.includes("die")) throw new Error("at once");
      fs.writeFileSync("seen", JSON.stringify([process.argv.slice(2), process.env["application.cacheKey"]]));
      process.on("SIGTERM", () => {}); setInterval(() => {}, 1000);`,
  });
  await deploy("one", "--stage", "--allow-dirty", "-Ddeploy.main=app.ts", `-Ddeploy.node=${process.execPath}`);
  cpSync(project.path(".headrace/stage"), project.path("a b"), { recursive: true });
  cpSync(project.path("a b/bin/mill.sh"), project.path("a b/bin/weir.sh"));
  const service = (...args) => launch([project.path("a b/bin/weir.sh"), ...args], { env: { STOP_GRACE: "1" } }).done;
  expect((await service("start", "--", "x y")).status).toBe(0);
  const pid = Number(project.read("a b/weir.pid"));
  onTestFinished(() => isAlive(pid) && process.kill(pid, "SIGKILL"));
  expect([(await service("start")).status, (await service("status")).status]).toEqual([1, 0]);
  await service("stop");
  expect([isAlive(pid), (await service("status")).status]).toEqual([false, 3]);
  expect(project.readJson("a b/seen")).toEqual([["x y"], project.read("a b/conf/cacheKey.Sha1")]);
  expect(await service("restart", "--", "die")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("at once"),
  });

  const other = spawn("sleep", ["60"]);
  onTestFinished(() => void other.kill());
  project.write({ "a b/weir.pid": `${other.pid}`, "a b/.weir.birth": `${other.pid} 1` });
  expect([(await service("stop")).stdout, isAlive(other.pid)]).toEqual(["weir is not running\n", true]);
});
