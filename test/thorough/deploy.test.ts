import { execFileSync, spawn } from "node:child_process";
import { cpSync, statSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { IMPORTS, isAlive, launch, Project, until } from "../support/project.ts";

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
  [["one", "-Ddeploy.startup_script=conf"], "where a release has something else"],
  [["one", "-Ddeploy.startup_script=pack.js"], "where a release has something else"],
  [["one=x"], "is not a path"],
  [["one", "-Ddeploy.user.ssh_keyfile=absent.pem"], "there is no key file"],
  [["one", "--stage", "--allow-dirty", "-Ddeploy.dirs=cnof"], /deploy.dirs names cnof, .*\n *Did you mean "conf"/],
  [["one"], "in no git repository"],
])("%j is refused", async (args, message) => {
  expect(await projectOf()[1](...args)).toMatchObject({ status: 2, stderr: expect.stringMatching(message) });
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
  expect(project.list(".headrace/stage")).toEqual(["bin/mill.sh", "conf/cacheKey.Sha1", "conf/env.conf"]);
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

test("the service script works through a link, and a CommonJS program is the main module", async () => {
  const [project, deploy] = projectOf({ "app.cjs": "if (require.main === module) setInterval(() => {}, 1000);" });
  await deploy("one", "--stage", "--allow-dirty", "-Ddeploy.main=app.cjs", `-Ddeploy.node=${process.execPath}`);
  project.link("init.d/mill", project.path(".headrace/stage/bin/mill.sh"));
  const service = (verb, env) => launch([project.path("init.d/mill"), verb], { env }).done;
  expect((await service("start")).status).toBe(0);
  const pid = Number(project.read(".headrace/stage/mill.pid"));
  onTestFinished(() => isAlive(pid) && process.kill(pid, "SIGKILL"));
  expect((await service("stop", { STOP_GRACE: "0.5" })).stderr).toContain("whole numbers of seconds");
  expect([(await service("stop")).stdout, isAlive(pid)]).toEqual(["mill has stopped\n", false]);
});

const STAGE = ["--stage", "--allow-dirty"];

test("+= in overrides adds to the list below, also where it is inherited", async () => {
  const [, deploy] = projectOf({
    "conf/t1.conf": "l = [a], o.l = [a], set = [a]",
    "conf/deploy.conf": `more { l += m }
      base { project.name = mill, deploy { host = a, config_overrides { l += b, set = [x], set += y } } }
      t1 = \${base} { deploy.config_overrides { l += \${OPEN}, o = \${more}, fresh += z, listed = [\${more}] } }`,
  });
  expect(JSON.parse((await deploy("t1", "--dry-run", "--json")).stdout).replicas[0].config).toEqual({
    l: ["a", "b", "${OPEN}"],
    o: { l: ["a", "m"] },
    set: ["x", "y"],
    fresh: ["z"],
    listed: [{ l: ["m"] }],
  });
});

test("the user is ec2-user by default, and a script of the project's own is staged as it is, with no pack", async () => {
  const [project, deploy] = projectOf({ "run/it": "echo mine" });
  expect((await deploy("one", "--dry-run")).stdout).toBe("ec2-user@a:/local/deploy/mill\n");
  await deploy("one", ...STAGE, "-Ddeploy.startup_script=run/it");
  expect(project.list(".headrace/stage")).toEqual(["conf/cacheKey.Sha1", "conf/env.conf", "run/it"]);
  expect([
    project.read(".headrace/stage/run/it"),
    statSync(project.path(".headrace/stage/run/it")).mode & 0o777,
  ]).toEqual(["echo mine", 0o755]);
});

test("a host gets no config that is another target's or the deploy's, and its own for one user's eyes", async () => {
  const [project, deploy] = projectOf({
    "bin/mill.sh": "true",
    "conf/deploy.conf": `include "passwords.conf"\ninclude "../lib/more.json"\n${CONF}`,
    "conf/passwords.conf": "password = 1",
    "lib/more.json": "{}",
    "conf/other.conf": 'token = 2\ninclude "other.properties"',
    "conf/other.properties": "token=3",
    "conf/one.conf": "token = 4",
    "conf/application.conf": 'include "app/db.conf"',
    "conf/app/db.conf": "",
    "conf/nginx.conf": "server { listen 80; }",
    "conf/logback.xml": "",
  });
  const { stderr } = await deploy(
    "prod.eu",
    ...STAGE,
    "-Ddeploy.dirs.0=conf",
    "-Ddeploy.dirs.1=lib",
    "-Ddeploy.dirs.2=conf/nginx.conf",
  );
  expect(stderr).toMatch(/is not copied: conf\/other.conf.* conf\/other.properties\. Name in deploy.dirs/);
  const names = project.list(".headrace/stage/conf");
  const isPrivate = (name) => (statSync(project.path(".headrace/stage/conf", name)).mode & 0o077) === 0;
  expect([
    names.filter(isPrivate),
    names.filter((name) => !isPrivate(name)),
    project.has(".headrace/stage/lib"),
  ]).toEqual([
    ["app/db.conf", "application.conf", "env.conf", "eu.conf", "more.conf", "nginx.conf"],
    ["cacheKey.Sha1", "logback.xml"],
    false,
  ]);
});

test("staging needs no value of the host's, warns of a source that stays behind, and heeds dirs, provided and include", async () => {
  const [project, deploy] = projectOf({
    "package.json": JSON.stringify({ type: "module", dependencies: { heavy: "1.2.3" } }),
    "headrace.conf": 'store = "st-"${application.cacheKey}, jobs = ${HOST_JOBS}, params.n = ${HOST_N}',
    "notes/a.txt": "a",
    "words.txt": "b",
    "pipeline.ts": `${IMPORTS}import fs from "node:fs";
      export const notes = glob("notes/*.txt");
      export const words = step("words", { run: () => fs.readFileSync(new URL("words.txt", import.meta.url), "utf8") });`,
  });
  const stage = (...args) => deploy("one", ...STAGE, "-Ddeploy.provided=heavy", ...args);
  expect(await stage()).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(
      /names words.txt, which is not packed.*\n.*the source notes\/\*.txt is not in the release/,
    ),
  });
  expect(await stage("-Ddeploy.dirs=notes", "-Ddeploy.include=words.txt")).toMatchObject({ status: 0, stderr: "" });
  expect(project.list(".headrace/stage")).toEqual([
    "bin/mill.sh",
    "conf/cacheKey.Sha1",
    "conf/env.conf",
    "notes/a.txt",
    "pack.js",
  ]);
  const { stderr } = await launch([process.execPath, "pack.js", "run"], { cwd: project.path(".headrace/stage") }).done;
  expect(stderr).toContain("needs heavy 1.2.3 from the host");
});

test("a subproject's cache key follows its own commits and the lock file above it", async () => {
  const project = new Project({
    "mill/conf/deploy.conf": CONF,
    "mill/bin/mill.sh": "true",
    "package-lock.json": "1",
    ".gitignore": ".headrace",
  });
  const git = (...args) =>
    execFileSync("git", ["-c", "user.name=t", "-c", "user.email=t@localhost", ...args], { cwd: project.root });
  const keyAfter = async (files) => {
    project.write(files);
    git("add", ".");
    git("commit", "-qm", "more");
    const { status } = await project.cli(["deploy", "one", "--stage"], {
      cwd: project.path("mill"),
      env: { HOME: project.path("home") },
    });
    expect(status).toBe(0);
    return project.read("mill/.headrace/stage/conf/cacheKey.Sha1");
  };
  git("init", "-q");
  const first = await keyAfter({});
  expect(await keyAfter({ "weir/a": "" })).toBe(first);
  expect(new Set([first, await keyAfter({ "mill/a": "" }), await keyAfter({ "package-lock.json": "2" })]).size).toBe(3);
});

test.each([
  ["setsid", "setsid"],
  ["job control", "absent-setsid"],
])("stop ends the service's children too, and so does a start that fails, in a group made by %s", async (_, setsid) => {
  const [project, deploy] = projectOf({
    "app.ts": `import { spawn } from "node:child_process"; import fs from "node:fs";
      const children = ["exec sleep 300", "trap '' TERM; exec sleep 300"].map((line) => spawn("sh", ["-c", line], { stdio: "ignore" }));
      fs.writeFileSync("children", JSON.stringify(children.map(({ pid }) => pid)));
      if (process.argv.includes("die")) process.exit(1);`,
  });
  await deploy("one", ...STAGE, "-Ddeploy.main=app.ts", `-Ddeploy.node=${process.execPath}`);
  const script = ".headrace/stage/bin/mill.sh";
  project.write({ [script]: project.read(script).replaceAll("command -v setsid", `command -v ${setsid}`) });
  const service = (...args) => launch([project.path(script), ...args], { env: { STOP_GRACE: "1" } }).done;
  const alive = () => project.readJson(".headrace/stage/children").filter(isAlive);
  onTestFinished(() => {
    for (const pid of alive()) process.kill(pid, "SIGKILL");
  });
  await service("start");
  await until(() => project.has(".headrace/stage/children") && alive().length === 2);
  expect([(await service("stop")).status, alive()]).toEqual([0, []]);
  project.remove(".headrace/stage/children");
  // On a busy machine the program may take longer to fail than the moment that it has to last.
  project.edit(script, "ticks >= 20", "ticks >= 200");
  expect([(await service("start", "--", "die")).status, alive()]).toEqual([1, []]);
});
