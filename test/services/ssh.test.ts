import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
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
    return project.cli(["deploy", "prod", "--allow-dirty", ...args], { env: { HOME: project.path("home") } });
  };
  return { host, release, deploy };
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
    ["it has no Node 20.19", [[first]], "-Ddeploy.node=no-such-node"],
  ])
    expect(await deploy(replicas, ...args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  expect([host.read(`${PARENT}/mill/mill.pid`), (await ask(first))[0]]).toEqual([pid, 1]);
});
