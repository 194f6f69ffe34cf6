import { execFileSync } from "node:child_process";
import { chmodSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { connect } from "headrace/client";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { Daemons, freePort } from "../support/daemon.js";
import { IMPORTS, isAlive, Project } from "../support/project.ts";

const daemons = new Daemons();
const at = (name) => `${daemons.folder}/${name}`;
let port;

beforeAll(async () => {
  port = await freePort();
  for (const name of ["host", "my key"]) execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", at(name)]);
  const settings = [
    `ListenAddress 127.0.0.1:${port}`,
    `ListenAddress 127.0.0.2:${port}`,
    `HostKey ${at("host")}`,
    `AuthorizedKeysFile "${at("my key.pub")}"`,
  ];
  writeFileSync(
    at("sshd_config"),
    [
      ...settings,
      "StrictModes no",
      "PidFile none",
      "UsePAM yes",
      "KbdInteractiveAuthentication no",
      "PasswordAuthentication no",
    ].join("\n"),
  );
  writeFileSync(at("known_hosts"), `[127.0.0.1]:${port},[127.0.0.2]:${port} ${readFileSync(at("host.pub"))}`);
  if (process.getuid() === 0) mkdirSync("/run/sshd", { recursive: true });
  await daemons.start(["/usr/sbin/sshd", "-D", "-e", "-f", at("sshd_config")], /listening[\s\S]*listening/);
});
afterAll(() => daemons.stop());

/** Its folder has what a shell would trip over. */
const PARENT = "it's $(a) dir";

function setUp() {
  const [project, host] = [new Project(), new Project()];
  onTestFinished(() => {
    for (const path of host.list(".").filter((name) => name.endsWith(".pid")))
      if (isAlive(Number(host.read(path)))) process.kill(Number(host.read(path)), "SIGKILL");
  });
  const env = { HOME: project.path("home") };
  const release = (word) =>
    project.write({
      "pipeline.ts": `${IMPORTS}export const hello = all([${word}, param("who", ""), param("application.cacheKey", "")]);`,
    });
  const deploy = (replicas, ...args) => {
    const members = replicas.map(([port, name = "127.0.0.1"]) => ({
      host: name,
      config_overrides: { port, params: { who: `${port}` } },
    }));
    project.write({
      "conf/prod.conf": "token = sesame",
      "conf/deploy.conf": `prod { include "global_deploy.conf", project.name = mill, deploy ${JSON.stringify({
        directory: host.path(PARENT, "mill"),
        replicas: members,
        port,
        node: process.execPath,
        user: { ssh_username: userInfo().username, ssh_keyfile: at("my key") },
        ssh_options: ["-F /dev/null", `UserKnownHostsFile=${at("known_hosts")}`],
      })} }`,
    });
    return project.cli(["deploy", "prod", "--allow-dirty", ...args], { env });
  };
  return { project, host, env, release, deploy };
}

const ask = (port) => connect(`http://127.0.0.1:${port}`, { token: "sesame" }).execute("hello");

test("one replica, then two, three and one, each of which answers, and a bad release leaves the old one serving", async () => {
  const { host, release, deploy } = setUp();
  const ports = [await freePort(), await freePort(), await freePort()];
  const step = async (count, folders) => {
    release(count);
    const { status, stderr } = await deploy(ports.slice(0, count).map((port) => [port]));
    expect([status, readdirSync(host.path(PARENT)).sort()], stderr).toEqual([0, folders]);
    for (const port of ports.slice(0, count))
      expect(await ask(port)).toEqual([count, `${port}`, expect.stringMatching(/^[0-9a-f]{40}$/)]);
  };
  await step(1, ["mill"]);
  await step(2, ["mill-1", "mill-2"]);
  host.write({ [`${PARENT}/mill-1/data/kept`]: "" });
  await step(3, ["mill-1", "mill-2", "mill-3"]);
  expect([
    host.has(`${PARENT}/mill-1/data/kept`),
    host.read(`${PARENT}/mill-1/mill.err`).match(/"listening"/g).length,
  ]).toEqual([true, 2]);

  // It loads here, and fails only where it is started.
  release('process.env.HEADRACE_CONFIG ? JSON.parse("{") : 0');
  for (const count of [3, 1]) {
    expect(await deploy(ports.slice(0, count).map((port) => [port]))).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("SyntaxError"),
    });
    for (const port of ports) expect((await ask(port))[0]).toBe(3);
  }

  await step(1, ["mill"]);
  host.write({ [`${PARENT}/mill-2/.headrace-replica`]: "mill-2 prod\n", [`${PARENT}/mill-2/theirs`]: "" });
  await step(1, ["mill", "mill-2"]);
  expect(await deploy([[ports[0]], [ports[1]]])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("mill-2 is not this project's"),
  });
  expect([readdirSync(host.path(PARENT, "mill-2")).length, (await ask(ports[0]))[0]]).toEqual([2, 1]);
});

test("nothing is stopped if any host is unreachable, has an unknown key or lacks Node", async () => {
  const { host, release, deploy } = setUp();
  const [first, second] = [await freePort(), await freePort()];
  release(1);
  await deploy([[first, "127.0.0.2"]]);
  const pid = host.read(`${PARENT}/mill/mill.pid`);
  for (const [message, replicas, ...args] of [
    [
      "cannot reach 127.0.0.3",
      [
        [first, "127.0.0.2"],
        [second, "127.0.0.3"],
      ],
    ],
    ["Host key verification failed", [[first]], "-Ddeploy.ssh_options=UserKnownHostsFile=/dev/null"],
    ["it has no program no-such-node. Install Node", [[first]], "-Ddeploy.node=no-such-node"],
    ["its false is ", [[first]], "-Ddeploy.node=false"],
  ])
    expect(await deploy(replicas, ...args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  expect([host.read(`${PARENT}/mill/mill.pid`), (await ask(first))[0]]).toEqual([pid, 1]);
});

const MILL = `${PARENT}/mill`;
const script = (cases) => ({ "bin/mill.sh": `#!/bin/bash\n# It has a status, or none.\ncase $1 in\n${cases}\nesac\n` });
const LASTS = "start) sleep 300 & echo $! > mill.pid ;;";
const DIES = "start) true & echo $! > mill.pid ;;";
const STOP = "stop) kill $(cat mill.pid); rm mill.pid ;;";

test("a release replaces its own files alone, also when it is rolled back, and refuses to replace data", async () => {
  const { project, host, deploy } = setUp();
  const again = () => deploy([[1]], "-Ddeploy.dirs.0=conf", "-Ddeploy.dirs.1=notes");
  const many = Object.fromEntries(Array.from({ length: 450 }, (_, i) => [`notes/many/${i}`, ""]));
  project.write({ ...script(LASTS + STOP), ...many, "notes/a *.txt": "1", "notes/turns/x": "", "notes/flat": "" });
  expect((await again()).stderr).toContain("ok: 1 replica running");
  expect(host.list(`${MILL}/notes/many`)).toHaveLength(450);
  host.write({ [`${MILL}/notes/uploaded.txt`]: "data", [`${MILL}/notes/many/kept`]: "", [`${MILL}/conf/local`]: "" });
  project.remove("notes");
  project.write({ "notes/a *.txt": "2", "notes/turns": "", "notes/flat/y": "" });
  const state = () => [host.list(`${MILL}/notes`), host.read(`${MILL}/notes/a *.txt`), host.has(`${MILL}/conf/local`)];
  const second = [["a *.txt", "flat/y", "many/kept", "turns", "uploaded.txt"], "2", true];
  expect([(await again()).status, state()]).toEqual([0, second]);

  project.write({ ...script(DIES + STOP), "notes/a *.txt": "3", "notes/new": "" });
  expect([(await again()).status, state()]).toEqual([1, second]);
  for (const name of ["uploaded.txt", "many"]) {
    project.write({ [`notes/${name}`]: "" });
    expect(await again()).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(`notes/${name} came with no release`),
    });
    project.remove(`notes/${name}`);
  }
  expect(host.read(`${MILL}/notes/uploaded.txt`)).toBe("data");
});

test.each([
  ["ignores status and dies", `${DIES + STOP} say) echo status ;;`, 1, "is not running"],
  ["refuses status and lasts", `${LASTS + STOP} *) echo "no status or $1"; exit 2 ;;`, 0, "1 replica running"],
  ["has a status that passes", "start|stop|status) ;; *) exit 2 ;;", 0, "1 replica running"],
  [
    "has a status that fails",
    "start|stop) ;; status) echo down; exit 1 ;; *) echo usage; exit 1 ;;",
    1,
    "is not running",
  ],
  ["tells nothing", "start|stop) ;; *) exit 2 ;;", 0, /cannot be checked[\s\S]*1 replica started/],
])("the health of a project's own script that %s", async (_, cases, status, said) => {
  const { project, deploy } = setUp();
  project.write(script(cases));
  expect(await deploy([[1]])).toMatchObject({ status, stderr: expect.stringMatching(said) });
});

test("the key comes from AWS_PEM_FILE, and rsync is given no word that it would have to quote", async () => {
  const { project, host, env, deploy } = setUp();
  project.write({
    ...script(LASTS + STOP),
    "spy/rsync": `#!/bin/sh\nprintf '%s\\n' "$@" > ${project.path("words")}\nexec /usr/bin/rsync "$@"\n`,
  });
  chmodSync(project.path("spy/rsync"), 0o755);
  // With RSYNC_OLD_ARGS, rsync passes remote words on as it did before 3.2.4.
  Object.assign(env, {
    AWS_PEM_FILE: at("my key"),
    RSYNC_OLD_ARGS: "1",
    PATH: `${project.path("spy")}:${process.env.PATH}`,
  });
  const { status, stderr } = await deploy([[1]], "-Ddeploy.user.ssh_keyfile=null");
  expect([status, host.has(`${MILL}/bin/mill.sh`)], stderr).toEqual([0, true]);
  expect(project.read("words")).not.toMatch(/['"$\\]|my key/);
  env.AWS_PEM_FILE = at("absent");
  expect((await deploy([[1]], "-Ddeploy.user.ssh_keyfile=null")).stderr).toContain(
    `there is no key file ${at("absent")}`,
  );
  expect((await deploy([[1]])).status).toBe(0);
});
