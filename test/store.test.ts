import { createHash } from "node:crypto";
import { chmodSync, statSync, truncateSync, utimesSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { all, command, file, sh, step } from "headrace";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { DiskBackend } from "../src/store/backends/disk.ts";
import { MemoryBackend } from "../src/store/backends/memory.ts";
import { backendContract, memoryBackend } from "./support/backend-contract.ts";
import { listen } from "./support/moto.js";
import { fieldOf, IMPORTS, meddling, Project, ran } from "./support/project.ts";
import { expectOneWinner } from "./support/race.ts";

describe("the disk backend", () => backendContract(() => new DiskBackend(new Project().path("store"))));
describe("a backend in memory", () => backendContract(() => new MemoryBackend()));

test("eight processes that race on a random step all use the winner's outputs", () =>
  expectOneWinner(new Project().path("store")));

test("so they do on a disk without hard links", () =>
  expectOneWinner(new Project().path("store"), meddling({ FAIL: "linkSync:EPERM" })));

const first = command("first", { run: sh`echo one` });
const second = command("second", { run: sh`cat ${first}; echo two` });
const third = (n) =>
  step("third", { inputs: { second, n }, run: async ({ second, n }) => `${await second.text()}${n}` });

describe("damage", () => {
  const overwrite = (project, path, text) => {
    const { mtime } = statSync(project.path(path));
    chmodSync(project.path(path), 0o644);
    project.write({ [path]: text });
    utimesSync(project.path(path), mtime, mtime);
  };
  const recordOf = (project, name) =>
    project.records.map((path) => `.headrace/store/steps/${path}`).find((path) => project.readJson(path).name === name);

  test.each([
    [
      "an altered object",
      (project) => overwrite(project, project.objects("second")[0], "one\nTWO\n"),
      /did not match its digest, and was moved to/,
    ],
    [
      "a truncated object",
      (project) => overwrite(project, project.objects("second")[0], "one"),
      /did not match its digest/,
    ],
    ["a deleted object", (project) => project.remove(project.objects("second")[0])],
    [
      "a truncated record",
      (project) => overwrite(project, recordOf(project, "second"), "{"),
      /the record .* is damaged/,
    ],
    ["a deleted record", (project) => project.remove(recordOf(project, "second"))],
    [
      "a record that was pointed at other bytes",
      (project) => {
        const [path, other] = [recordOf(project, "second"), project.readJson(recordOf(project, "first"))];
        overwrite(project, path, `${JSON.stringify({ ...project.readJson(path), result: other.result })}\n`);
      },
      /is damaged/,
    ],
  ])("%s is never served, and is computed again once", async (_, damage, warning) => {
    const project = new Project();
    await project.run({ it: third(1) });
    await sleep(30);
    await project.run({ second });
    damage(project);
    const mended = await project.run({ it: third(2) });
    expect([mended.values.it, ran(mended)]).toEqual(["one\ntwo\n2", ["second", "third"]]);
    expect(project.warnings).toEqual(warning ? [expect.stringMatching(warning)] : []);
    expect(ran(await project.run({ it: third(3) }))).toEqual(["third"]);
  });

  test("to the local index costs only hashing", async () => {
    const project = new Project({ a: "1" });
    const copy = command("copy", { run: ["cat", file("a")] });
    await sleep(30);
    await project.run({ copy });
    project.write({
      ".headrace/index": project.read(".headrace/index").replace(/"[0-9a-f]{64}"/, `"${"0".repeat(64)}"`),
    });
    expect(ran(await project.run({ copy }))).toEqual([]);
    truncateSync(project.path(".headrace/index"), 70);
    expect(ran(await project.run({ copy }))).toEqual([]);
  });

  test.each([
    ["a name", (result) => Object.assign(result, { name: "../../escaped" })],
    ["a path in a folder", (result) => Object.assign(result.files[0], { path: "../../../escaped" })],
    ["an empty folder", (result) => result.empty.push("/tmp/escaped")],
    ["an object's path", ({ files: [{ object }] }) => Object.assign(object, { path: `data/../../x.${object.digest}` })],
  ])("a well-formed record whose paths lead outside is not used: %s", async (_, forge) => {
    const project = new Project();
    const folder = command("folder", { run: sh`mkdir d; touch d/a`, output: "d/" });
    await project.run({ folder });
    const { check: _check, ...record } = project.readJson(recordOf(project, "folder"));
    forge(record.result);
    const body = JSON.stringify(record).slice(0, -1);
    overwrite(
      project,
      recordOf(project, "folder"),
      `${body},"check":"${createHash("sha256").update(body).digest("hex")}"}\n`,
    );
    expect(ran(await project.run({ folder }, { out: project.path("results") }))).toEqual(["folder"]);
    expect(project.list(".")).toEqual(["results/folder/d/a"]);
  });
});

test("a store from a newer release is refused by name, and not touched", async () => {
  const project = new Project({ "store/format": "2\n" });
  await expect(project.run({ first }, { store: project.path("store") })).rejects.toThrow(
    /has format 2, and this release of Headrace reads format 1\n.*Upgrade/,
  );
  expect(project.list("store")).toEqual(["format"]);
});

test("a full disk fails the step with a clear message, and leaves nothing half-written", async () => {
  const project = new Project({ "pipeline.ts": `${IMPORTS}export const it = command("it", { run: ["echo", "hi"] });` });
  await project.cli(["run", "--dry-run"]);
  const full = await project.cli(["run"], { env: meddling({ FAIL: "writeFileSync:ENOSPC:/store/" }) });
  expect([full.status, full.stderr]).toEqual([
    1,
    expect.stringMatching(/it failed: cannot write to the store .*: the disk is full\n {2}Free some space/),
  ]);
  expect([project.records, project.list(".headrace/store/tmp")]).toEqual([[], []]);
  expect(ran(await project.json())).toEqual(["it"]);
});

describe("a user's backend", () => {
  const using = (backend) => ({ store: "memory://team", backends: { memory: () => backend } });
  const spyOn = (backend) => {
    const reads = [];
    const read = (path) => {
      reads.push(path);
      return backend.read(path);
    };
    return { reads, backend: { ...backend, read } };
  };

  test("serves a colleague, who downloads only the result that was asked for", async () => {
    const shared = memoryBackend();
    await new Project().run({ it: third(1) }, using(shared));
    const { reads, backend } = spyOn(shared);
    const result = await new Project().run({ it: third(1) }, using(backend));
    expect([result.values.it, ran(result)]).toEqual(["one\ntwo\n1", []]);
    expect(reads.filter((path) => path.startsWith("data/"))).toEqual([expect.stringMatching(/^data\/third\./)]);
  });

  test("has a damaged download set aside and computed again, even in the middle of a function", async () => {
    const shared = memoryBackend();
    await new Project().run({ second }, using(shared));
    for (const [path, entry] of shared.files) if (path.startsWith("data/second")) entry.bytes = Buffer.from("junk");
    const colleague = new Project();
    const careless = step("careless", {
      inputs: { second },
      run: ({ second }) => second.text().catch(() => "a fallback"),
    });
    expect((await colleague.run({ careless }, using(shared))).values.careless).toBe("one\ntwo\n");
    expect([colleague.warnings, [...shared.files.keys()].filter((path) => path.startsWith("damaged/")).length]).toEqual(
      [[expect.stringContaining("did not match its digest")], 1],
    );
  });

  test("that may only be read still serves hits, and new results stay on this machine", async () => {
    const shared = memoryBackend();
    await new Project().run({ second }, using(shared));
    const before = [...shared.files.keys()];
    const readOnly = {
      ...shared,
      create: () => Promise.reject(Object.assign(new Error("not yours"), { code: "EACCES" })),
    };
    const guest = new Project();
    expect(fieldOf("status", await guest.run({ it: third(1) }, using(readOnly)))).toEqual({
      first: "cached",
      second: "cached",
      third: "ran",
    });
    expect(guest.warnings).toEqual([expect.stringMatching(/^not yours. New results are kept on this machine/)]);
    const again = await guest.run({ it: third(1) }, using(readOnly));
    expect([again.values.it, ran(again), [...shared.files.keys()]]).toEqual(["one\ntwo\n1", [], before]);
  });

  test("gives many records in one bundle, which is not trusted over a record that was replaced", async () => {
    const shared = memoryBackend();
    const many = all(Array.from({ length: 30 }, (_, n) => step("one", { inputs: { n }, run: ({ n }) => n })));
    const total = step("total", { inputs: { many }, run: ({ many }) => many.length });
    await new Project().run({ total }, using(shared));
    const [path] = [...shared.files.keys()].filter((name) => name.startsWith("steps/"));
    Object.assign(shared.files.get(path), { modified: new Date(Date.now() + 5000) });
    const { reads, backend } = spyOn(shared);
    expect(ran(await new Project().run({ total }, using(backend)))).toEqual([]);
    expect(reads.filter((name) => name.startsWith("steps/"))).toEqual([path]);
  });

  test("has its downloads kept within HEADRACE_CACHE_SIZE", async () => {
    vi.stubEnv("HEADRACE_CACHE_SIZE", "250K");
    onTestFinished(() => void vi.unstubAllEnvs());
    const project = new Project();
    const parts = all([1, 2, 3, 4, 5].map((n) => command("part", { run: sh`head -c 100000 /dev/zero; echo ${n}` })));
    const options = using(memoryBackend());
    for (const flag of ["-c", "-m"]) {
      const { values } = await project.run(
        { size: command("size", { run: sh`cat ${parts} | wc ${flag}` }).map((out) => out.json()) },
        options,
      );
      expect(values.size).toBe(500_010);
      expect(
        project
          .list(".headrace/downloads")
          .reduce((sum, name) => sum + statSync(project.path(".headrace/downloads", name)).size, 0),
      ).toBeLessThanOrEqual(256_000);
    }
  });
});

describe("a file on HTTP", () => {
  async function serve(answer) {
    const statuses = [];
    const server = await listen((request, response) => {
      answer(request, response, statuses.length);
      statuses.push(response.statusCode);
    });
    onTestFinished(server.close);
    return { url: server.url, statuses };
  }
  const read = (url) =>
    step("read", { inputs: { it: file(url) }, run: async ({ it }) => `${it.name}: ${await it.text()}` });

  test.each([
    ["an ETag", "etag", "if-none-match", (text) => `"${text}"`],
    ["a date", "last-modified", "if-modified-since", (text) => new Date(text.length * 1000).toUTCString()],
  ])("is revalidated by %s, and counts by its content", async (_, header, condition, validatorOf) => {
    let text = "old";
    const { url, statuses } = await serve(({ headers }, response) => {
      response
        .writeHead(headers[condition] === validatorOf(text) ? 304 : 200, { [header]: validatorOf(text) })
        .end(text);
    });
    const project = new Project();
    const it = read(`${url}/my%20data.txt?token=secret-token`);
    expect((await project.run({ it })).values.it).toBe("my data.txt: old");
    expect(ran(await project.run({ it }))).toEqual([]);
    text = "newer";
    expect([(await project.run({ it })).values.it, statuses]).toEqual(["my data.txt: newer", [200, 304, 200]]);
    expect(
      project.list(".headrace").filter((name) => project.read(`.headrace/${name}`).includes("secret-token")),
    ).toEqual([]);
  });

  test("is fetched again after a fault or a cut, and a missing one is named", async () => {
    const { url } = await serve((request, response, count) => {
      if (request.url === "/gone") response.writeHead(404).end();
      else if (count === 0) response.writeHead(503).end();
      else if (count === 1)
        response.writeHead(200, { "content-length": 5 }).write("wh", () => request.socket.destroy());
      else response.end("whole");
    });
    expect((await new Project().run({ it: read(`${url}/a`) })).values.it).toBe("a: whole");
    expect((await new Project().fail({ it: read(`${url}/gone`) })).failures[0].message).toMatch(
      /cannot read .*\/gone: the server answered 404/,
    );
  });
});
