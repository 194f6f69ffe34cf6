import { readFileSync } from "node:fs";
import { connect, executeOnce, launch as launchServer } from "headrace/client";
import { expect, onTestFinished, test } from "vitest";
import { CHECKOUT, collect, isAlive, launch, until } from "./support/project.ts";
import { jobProject, notesOf, startServer } from "./support/server.ts";

const ECHO = `export const echo = job(z.any(), (input) => step("echo", { run: () => input }));
  export const slow = job(z.string(), (name) => step("slow", { async run(_, { signal, log }) {
    note(name); log("waiting"); await gate(name, signal); note(signal.aborted ? "stopped" : "went on"); return name;
  } }));`;

test("values, files, streams and tables come back typed, and sources are looked at afresh", async () => {
  const project = jobProject(
    `${ECHO} import { fromRows } from "headrace/table";
    export const text = file("a.txt");
    export const parts = { made: command("made", { run: sh\`mkdir d; cat \${text} > d/copy\`, output: "d/" }), n: param("n", 1) };
    export const stream = step("stream", { async *run() { yield* [1n, 2n]; } });
    export const table = fromRows([{ n: 1 }], { n: "int" });
    export const pid = job(z.number(), (n) => step("pid", { worker: true, run: () => [n, process.pid] }));`,
    { "a.txt": "one" },
  );
  const { client, ask } = await startServer(project, ["--param", "n=2"]);
  for (const value of [{ at: new Date(0), big: 1n, $gt: { $gt: 1 } }, "x".repeat(100_000), undefined])
    expect(await client.execute("echo", value)).toEqual(value);
  expect((await ask("/jobs?wait", { job: "echo", input: { $gt: 1, b: 2 } })).body.result.value).toEqual({
    $gt: 1,
    b: 2,
  });
  const first = await client.execute("text");
  project.write({ "a.txt": "two" });
  const { made, n } = await client.execute("parts");
  expect([first.name, await first.text(), n, readFileSync(`${await made.localPath()}/copy`, "utf8")]).toEqual([
    "a.txt",
    "one",
    2,
    "two",
  ]);
  expect([await collect(await client.execute("stream")), await collect(await client.execute("table"))]).toEqual([
    [1n, 2n],
    [{ n: 1 }],
  ]);
  expect((await client.execute("pid", 1))[1]).toBe((await client.execute("pid", 2))[1]);
  const resultOf = async (job) => (await ask(`/jobs/${(await ask("/jobs", { job })).body.id}/result?wait`)).body;
  expect([await resultOf("text"), await resultOf("stream")]).toEqual(["two", '{"$bigint":"1"}\n{"$bigint":"2"}\n']);
});

test("each bad request gets its status and a message, and the server stays up", async () => {
  const project = jobProject(`${ECHO} export const text = file("a.txt"); export const other = file("b.txt");`, {
    "a.txt": "a",
    "b.txt": "b",
  });
  const { ask, client, log, url } = await startServer(project, ["--queue", "1"]);
  const [mine, theirs] = [
    (await ask("/jobs?wait", { job: "text" })).body,
    (await ask("/jobs?wait", { job: "other" })).body,
  ];
  const digestOf = ({ result }) => result.handles[0].object.digest;
  expect((await ask(`/jobs/${mine.id}/files/${digestOf(mine)}`)).body).toBe("a");
  await ask("/jobs", { job: "slow", input: "go", id: "held" });
  const cases = [
    [404, 'no job "ecko"\nDid you mean "echo"?', "/jobs", { job: "ecko" }],
    [404, "no job", "/jobs", { job: "constructor" }],
    [422, "input: Invalid input: expected string", "/jobs", { job: "slow", input: 1 }],
    [422, "takes no input", "/jobs", { job: "text", input: 1 }],
    [400, "not JSON", "/jobs", "{"],
    [400, "names no job", "/jobs", "[]"],
    [400, 'Did you mean "input"', "/jobs", { job: "echo", inputs: 1 }],
    [400, "an id must be", "/jobs", { job: "echo", id: "../x" }],
    [409, "taken by another job", "/jobs", { job: "echo", id: "held" }],
    [409, "or input", "/jobs", { job: "slow", input: "other", id: "held" }],
    [413, "larger than 4 MiB", "/jobs", { job: "echo", input: "x".repeat(5 << 20) }],
    [
      413,
      "larger than 4 MiB",
      "/jobs",
      { job: "echo", input: "x".repeat(5 << 20) },
      { "transfer-encoding": "chunked" },
    ],
    [413, "nested more than 100", "/jobs", "[".repeat(100_000)],
    [429, "queue is full", "/jobs", { job: "echo" }],
    [401, "token is wrong", "/jobs", undefined, { authorization: "Bearer x" }],
    [401, "token is missing", "/", undefined, { authorization: "" }],
    [403, "does not go by the name", "/health", undefined, { host: "example.test" }],
    [403, "other sites", "/jobs", { job: "echo" }, { origin: "http://example.test" }],
    [405, "takes POST", "/jobs/held/cancel"],
    [409, "status is running", "/jobs/held/result"],
    [404, "no file with that digest", `/jobs/${mine.id}/files/${digestOf(theirs)}`],
    [404, "no file with that digest", `/jobs/${mine.id}/files/..%2f..%2fformat`],
    [404, "no such route", `/jobs/${mine.id}/files/../../format`],
    [404, "no job with that id", "/jobs/..%2ftoken/result"],
    [404, "no such run or file", `/reports/${mine.run}/source?path=pipeline.ts`],
  ];
  for (const [status, message, ...request] of cases)
    expect(await ask(...request), message).toMatchObject({ status, body: { error: expect.stringContaining(message) } });
  await expect(client.execute("echo")).rejects.toMatchObject({ name: "JobError", status: 429 });
  await expect(connect(url, { token: "x" }).execute("echo")).rejects.toMatchObject({ status: 401 });
  expect((await ask("/health", undefined, { authorization: "" })).body).toEqual({ ok: true });
  expect(log().filter(({ event }) => event === "refused").length).toBe(cases.length + 2);
});

test("two jobs compute a step once, and it stops only when both are cancelled", async () => {
  const project = jobProject(ECHO);
  const { ask, log } = await startServer(project);
  const pair = async (name) => {
    await ask("/jobs", { job: "slow", input: name, id: `${name}1` });
    await until(() => notesOf(project).includes(name));
    await ask("/jobs", { job: "slow", input: name, id: `${name}2` });
    await ask("/jobs?wait", { job: "echo", input: name });
    expect((await ask(`/jobs/${name}1/cancel`, "")).body.status).toBe("cancelled");
  };
  await pair("a");
  project.write({ a: "" });
  expect((await ask("/jobs/a2/result?wait")).body).toBe("a");
  await pair("b");
  await ask("/jobs/b2/cancel", "");
  await until(() => notesOf(project).length === 4);
  expect(notesOf(project)).toEqual(["a", "went on", "b", "stopped"]);
  expect(log()).toContainEqual(
    expect.objectContaining({ level: "info", event: "log", id: "a1", step: "slow", line: "waiting" }),
  );
});

test("a job that throws, strays, exits or crashes its worker fails alone", async () => {
  const project = jobProject(`${ECHO}
    export const throws = step("throws", { run() { throw new Error("plain"); } });
    export const strays = step("strays", { run: () => new Promise(() => setTimeout(() => { throw new Error("late"); })) });
    export const exits = step("exits", { run: () => process.exit(1) });
    export const crashes = step("crashes", { worker: true, run: () => process.kill(process.pid, "SIGKILL") });
    export const builds = job(z.any(), () => { throw new Error("no step"); });`);
  const { client } = await startServer(project);
  const slow = client.execute("slow", "go");
  for (const [name, message] of Object.entries({
    throws: "plain",
    strays: "late",
    exits: "called process.exit",
    crashes: "SIGKILL",
    builds: "no step",
  }))
    await expect(client.execute(name)).rejects.toMatchObject({
      status: "failed",
      message: expect.stringContaining(message),
    });
  project.write({ go: "" });
  expect(await slow).toBe("go");
});

test("events are streamed, pages are served, and SIGTERM drains", async () => {
  const project = jobProject(ECHO);
  const { ask, child, done, token, client } = await startServer(project, [], { env: {} });
  const slow = client.execute("slow", "go");
  await until(() => notesOf(project).length === 1);
  const [{ id, run }] = (await ask("/jobs")).body.running;
  const events = ask(`/jobs/${id}/events`);
  const { headers } = await ask(`/jobs/${id}/report?token=${token}`, undefined, { authorization: "" });
  const asBrowser = { authorization: "", cookie: headers["set-cookie"][0].split(";")[0] };
  expect((await ask(headers.location, undefined, asBrowser)).body).toContain(run);
  expect((await ask("/jobs", { job: "echo" }, asBrowser)).status).toBe(401);
  const past = (await ask("/jobs?wait", { job: "echo", input: 1 })).body.run;
  expect((await ask(/href="([^"]*)"/.exec((await ask("/")).body.split("Past runs")[1])[1])).body).toContain(past);

  child.kill("SIGTERM");
  await until(async () => (await ask("/health")).status === 503);
  expect((await ask("/jobs", { job: "echo" })).status).toBe(503);
  project.write({ go: "" });
  expect([await slow, (await done).status]).toEqual(["go", 0]);
  expect((await events).body.match(/(?<=^event: ).*/gm)).toEqual(["step", "log", "step", "end"]);
  expect((await startServer(project, [], { env: {} })).token).toBe(token);
});

test("200 jobs settle once through a kill -9, none is lost, and no finished step runs again", async () => {
  const project = jobProject(`export const work = job(z.number(), (n) => {
    const group = n % 10;
    const shared = step("shared", { run: () => (note("shared " + group), group) });
    return step("own", { inputs: { shared }, async run({ shared }, { signal }) {
      note("own " + n);
      if (n >= 100) await gate("go", signal);
      if (n % 7 === 0) throw new Error("seventh");
      return n + shared;
    } });
  });`);
  const first = await startServer(project, ["--jobs", "300"]);
  const controllers = Array.from({ length: 200 }, () => new AbortController());
  const outcomes = [];
  const all = controllers.map(({ signal }, n) =>
    first.client
      .execute("work", n, { signal })
      .catch((error) => error.status ?? error.name)
      .then((outcome) => outcomes.push([n, outcome])),
  );
  const isCancelled = (n) => n >= 100 && n % 9 === 0;
  const unattended = (await first.ask("/jobs", { job: "work", input: 1000 })).body.id;
  await until(() => outcomes.length === 100 && notesOf(project).length === 211);
  for (let n = 100; n < 150; n++) if (isCancelled(n)) controllers[n].abort();
  first.child.kill("SIGKILL");
  await first.done;
  for (let n = 150; n < 200; n++) if (isCancelled(n)) controllers[n].abort();

  const before = notesOf(project).length;
  const second = await startServer(project, ["--jobs", "300"], { port: first.port });
  await until(async () => (await second.ask("/jobs")).body.running.length === 101 - 11);
  project.write({ go: "" });
  await Promise.all(all);
  expect(outcomes.sort(([a], [b]) => a - b)).toEqual(
    controllers.map((_, n) => [n, isCancelled(n) ? "AbortError" : n % 7 === 0 ? "failed" : n + (n % 10)]),
  );
  expect((await second.ask(`/jobs/${unattended}/result?wait`)).body).toBe(1000);
  expect(
    notesOf(project)
      .slice(before)
      .filter((note) => !/^own 1\d\d+$/.test(note)),
  ).toEqual([]);
});

test("a launched server is restarted three times, and then given up", async () => {
  const project = jobProject(`export const pid = step("pid", { cache: "refresh", run: () => process.pid });
    export const dies = job(z.number(), (times) => step("dies", { run() {
      note(times);
      if (fs.readFileSync(import.meta.dirname + "/notes", "utf8").split(times + "\\n").length <= times + 1) process.kill(process.pid, "SIGKILL");
      return "lived";
    } }));`);
  const client = await launchServer(project.path("pipeline.ts"));
  onTestFinished(() => client.shutDown());
  const { url } = client;
  expect([await client.execute("dies", 3), client.url]).toEqual(["lived", url]);
  await expect(client.execute("dies", 1)).rejects.toThrow("was not started again after 3 restarts");
  await expect(client.execute("pid")).rejects.toThrow("was not started again");
});

test("the one-call form leaves no server, a bad file is named, and a busy server ends with its client", async () => {
  const project = jobProject(
    `export const made = step("made", { cache: "refresh", inputs: { a: file("notes") }, run: ({ a }) => [a, process.pid] });
    export const spins = step("spins", { run() { note(process.pid); for (;;); } });`,
    { "bad.ts": "export const a = (;" },
  );
  const [notes, pid] = await executeOnce(project.path("pipeline.ts"), "made");
  expect([await notes.text(), isAlive(pid)]).toEqual(["", false]);
  await expect(launchServer(project.path("bad.ts"))).rejects.toThrow("bad.ts:1:");

  project.link("node_modules/headrace", CHECKOUT);
  const script = 'import { launch } from "headrace/client"; await (await launch("pipeline.ts")).execute("spins");';
  const { child } = launch([process.execPath, "--input-type=module", "-e", script], {
    cwd: project.root,
    env: { TMPDIR: project.root },
  });
  await until(() => notesOf(project).length === 1);
  child.kill("SIGKILL");
  await until(() => !isAlive(Number(notesOf(project)[0])));
});

test("a misspelt param is refused as the server starts", async () => {
  const project = jobProject('const speed = param("speed", 1); export const it = job(z.number(), () => speed);');
  await expect(startServer(project, ["--param", "sped=5"])).rejects.toThrow('Did you mean "speed"?');
});
