import { createHash, randomBytes } from "node:crypto";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { S3Backend } from "../../src/store/backends/s3.ts";
import { S3Client } from "../../src/store/remote/s3-client.ts";
import { backendContract } from "../support/backend-contract.ts";
import { awsEnv, listen, startMoto, startProxy } from "../support/moto.js";
import { expectPortable } from "../support/portable.ts";
import { fieldOf, IMPORTS, Project, ran } from "../support/project.ts";
import { expectOneWinner } from "../support/race.ts";

let moto;
beforeAll(async () => {
  moto = await startMoto();
  for (const [name, value] of Object.entries(awsEnv(moto.url))) vi.stubEnv(name, value);
});
afterAll(() => moto.stop());

const CHAIN = `${IMPORTS}
  const first = command("first", { run: sh\`head -c \${param("size", 10)} /dev/zero | tr '\\0' x\` });
  const second = command("second", { run: sh\`cat \${first}; echo y\` });
  export const last = command("last", { run: sh\`wc -c < \${second}; : \${param("salt", 0)}\` });`;

/** A bucket behind a proxy, and a way to run a pipeline on it as a new colleague each time. */
async function team(meddle, pipeline = CHAIN) {
  const bucket = await moto.bucket();
  const proxy = await startProxy(moto.url, meddle);
  onTestFinished(proxy.close);
  const [store, env] = [["--store", `s3://${bucket}/team`], awsEnv(proxy.url)];
  const colleague = (more = {}) => {
    const project = new Project({ "pipeline.ts": pipeline.replaceAll("BUCKET", bucket) });
    const options = { env: { ...env, ...more } };
    return {
      project,
      run: (...args) => project.json([...store, ...args], options),
      cli: (...args) => project.cli([...args, ...store], options),
    };
  };
  const downloads = () =>
    proxy.requests.filter(({ method, url }) => method === "GET" && !/list-type|\/team\/(?!data)/.test(url));
  return { bucket, proxy, colleague, downloads };
}

describe("the S3 backend", () =>
  backendContract(async () => new S3Backend(new S3Client(), `s3://${await moto.bucket()}/a prefix/`)));

test("eight processes that race on a random step all use the winner's outputs", async () => {
  await expectOneWinner(`s3://${await moto.bucket()}/team`);
});

test("a portable script repeats a PipeScript run on S3, with the original tool's name for the secret", async () => {
  const env = { AWS_SECRET_ACCESS_KEY: "", AWS_SECRET_KEY: "testing" };
  const fetchText = async (url) => (await moto.call("GET", url.slice("s3://".length))).text();
  await expectPortable(`s3://${await moto.bucket()}/team`, fetchText, { env });
});

test("a colleague who asks for the end of a cached chain downloads that alone, and nothing is made public", async () => {
  const { bucket, proxy, colleague, downloads } = await team();
  const first = await colleague().run();
  expect([first.warnings, downloads(), first.steps[0].outputs[0]]).toEqual([
    [],
    [],
    expect.stringMatching(`^s3://${bucket}/team/data/first\\.`),
  ]);
  const second = colleague();
  expect([ran(await second.run()), second.project.read("results/last/stdout").trim()]).toEqual([[], "12"]);
  await second.run();
  expect(downloads().map(({ url }) => url)).toEqual([expect.stringContaining("/data/last.")]);
  expect(proxy.requests.filter(({ headers }) => Object.keys(headers).some((name) => /acl|grant/.test(name)))).toEqual(
    [],
  );
  expect(await moto.keys(bucket, "team/running")).toEqual([]);
});

test("500s, throttling, conflicts, cuts and lost answers are all overcome, for small objects and for those in parts", async () => {
  const tries = new Map();
  const faults = {
    GET: [{ status: 500, code: "InternalError" }, { cutAfter: 3 }, { status: 503, code: "SlowDown" }],
    PUT: [{ status: 503, code: "SlowDown" }, { cutUpload: true }, { loseAnswer: true }],
    POST: [{ status: 409, code: "ConditionalRequestConflict" }, { loseAnswer: true }],
  };
  const { bucket, proxy, colleague } = await team(({ method, url }) => {
    const id = `${method} ${url.replace(/uploadId=[^&]*/, "")}`;
    tries.set(id, (tries.get(id) ?? 0) + 1);
    if (method === "PUT" && url.includes("/steps/") && tries.get(id) === 1) return faults.POST[0];
    return /\/(data|steps)\//.test(url) && !url.endsWith("?uploads") && !url.endsWith("?uploads=")
      ? faults[method]?.[tries.get(id) - 1]
      : undefined;
  });
  const size = ["--param", `size=${9 << 20}`];
  expect(ran(await colleague().run(...size))).toEqual(["first", "last", "second"]);
  const second = colleague();
  const summary = await second.run(...size, "--param", "salt=1");
  expect([ran(summary), summary.warnings, Number(second.project.read("results/last/stdout"))]).toEqual([
    ["last"],
    [],
    (9 << 20) + 2,
  ]);
  expect(
    proxy.requests.some(({ headers }) => headers.range === "bytes=3-"),
    "a cut download goes on from where it was",
  ).toBe(true);
  expect(await (await moto.call("GET", `${bucket}?uploads`)).text()).not.toContain("<Upload>");
  expect((await second.cli("verify")).stdout).toMatch(/^ok: checked 3 objects/);
});

test.each([
  [
    "bad credentials",
    () => ({ status: 403, code: "InvalidAccessKeyId" }),
    2,
    /refused the credentials \(InvalidAccessKeyId\)\n {2}Check AWS_ACCESS_KEY_ID/,
  ],
  [
    "no right to read",
    () => ({ status: 403, code: "AccessDenied" }),
    2,
    /cannot read s3:.*\/format: access is denied\n {2}It takes s3:ListBucket/,
  ],
  [
    "a server that keeps failing",
    ({ url }) => url.includes("/data/second") && { status: 500, code: "InternalError" },
    1,
    /second failed: cannot write s3:.* failed 2 times \(InternalError, status 500\)/,
  ],
  [
    "no conditional writes",
    ({ method }) => method === "PUT" && { status: 501, code: "NotImplemented" },
    2,
    /A store needs writes with If-None-Match/,
  ],
])("%s gets a clear message", async (_, meddle, status, message) => {
  const { bucket, colleague } = await team((request) => meddle(request) || undefined);
  const result = await colleague({ AWS_MAX_ATTEMPTS: "2" }).cli("run");
  expect([result.status, result.stderr, /^\s+at /m.test(result.stderr)]).toEqual([
    status,
    expect.stringMatching(message),
    false,
  ]);
  expect(await moto.keys(bucket, "team/steps")).toHaveLength(status === 1 ? 1 : 0);
});

test("so do a missing bucket and an endpoint that is down", async () => {
  const project = new Project({ "pipeline.ts": CHAIN });
  const missing = await project.cli(["run", "--store", "s3://no-such-bucket/x"]);
  expect([missing.status, missing.stderr]).toEqual([2, expect.stringContaining('has no bucket "no-such-bucket"')]);
  const closed = await listen(() => {});
  closed.close();
  const down = await project.cli(["run", "--store", "s3://b/x"], {
    env: { ...awsEnv(closed.url), AWS_MAX_ATTEMPTS: "2" },
  });
  expect([down.status, down.stderr]).toEqual([
    2,
    expect.stringContaining(`${closed.url} failed 2 times (ECONNREFUSED)`),
  ]);
});

test("every body has the checksum that a bucket with Object Lock asks for", async () => {
  const { proxy, colleague } = await team();
  await colleague().run("--param", `size=${9 << 20}`);
  const puts = proxy.requests.filter(({ method }) => method === "PUT");
  const sumOf = (pattern) => puts.find(({ url }) => pattern.test(url)).headers["content-md5"];
  const md5 = (text) => createHash("md5").update(text).digest("base64");
  expect(puts.filter(({ headers }) => !headers["content-md5"])).toEqual([]);
  expect([sumOf(/data\/last\./), sumOf(/data\/first\..*partNumber=2/)]).toEqual([
    md5(`${(9 << 20) + 2}\n`),
    md5("x".repeat(1 << 20)),
  ]);
});

test("buckets are addressed by path at a profile's endpoint too", async () => {
  const { bucket, proxy, colleague } = await team();
  // At an IP address the SDK would choose paths by itself.
  const home = new Project({ config: `[default]\nendpoint_url = ${proxy.url.replace("127.0.0.1", "localhost")}\n` });
  await colleague({ AWS_ENDPOINT_URL: "", AWS_PROFILE: "", AWS_CONFIG_FILE: home.path("config") }).run();
  expect(new Set(proxy.requests.map(({ url }) => url.split(/[/?]/)[1]))).toEqual(new Set([bucket]));
});

test("an endpoint that ignores conditional writes is reported", async () => {
  const { colleague } = await team(() => ({ without: "if-none-match" }));
  expect((await colleague().run()).warnings).toEqual([expect.stringContaining("ignores conditional writes")]);
});

test("a bucket that may only be read serves hits, and new results stay on this machine", async () => {
  let isReadOnly = false;
  const { bucket, colleague } = await team(({ method }) =>
    isReadOnly && !/GET|HEAD/.test(method) ? { status: 403, code: "AccessDenied" } : undefined,
  );
  await colleague().run();
  const before = await moto.keys(bucket);
  isReadOnly = true;
  const guest = colleague();
  const summary = await guest.run("--param", "salt=1");
  expect([ran(summary), summary.warnings]).toEqual([
    ["last"],
    [expect.stringMatching(/access is denied. New results are kept on this machine/)],
  ]);
  expect([ran(await guest.run("--param", "salt=1")), await moto.keys(bucket)]).toEqual([[], before]);
});

test("an altered or deleted object or record is computed again, and gc and verify work", async () => {
  const { bucket, colleague } = await team();
  await colleague().run();
  const [[first], [second]] = await Promise.all(
    ["first", "second"].map((name) => moto.keys(bucket, `team/data/${name}`)),
  );
  await moto.call("PUT", `${bucket}/${second}`, "xxxxxxxxxxz\n");
  await moto.call("DELETE", `${bucket}/${first}`);
  const mender = colleague();
  const mended = await mender.run("--param", "salt=1");
  expect([ran(mended), mended.warnings]).toEqual([
    ["first", "last", "second"],
    [expect.stringContaining("did not match its digest")],
  ]);

  const { key } = mended.steps.at(-1);
  await moto.call("PUT", `${bucket}/team/steps/${key.slice(0, 2)}/${key}.1.json`, "{");
  expect((await mender.cli("verify")).stdout).toContain("damaged record");
  expect(fieldOf("reason", await mender.run("--param", "salt=1")).last).toBe("its record in the store is damaged");
  await mender.cli("gc", "--keep-runs", "1", "--intermediates", "--delete");
  expect([(await mender.cli("verify")).status, ran(await colleague().run())]).toEqual([0, []]);
});

describe("sources", () => {
  const SOURCES = `${IMPORTS}
    export const one = command("one", { run: sh\`wc -c < \${file("s3://BUCKET/in/a b+%.bin")}\` });
    export const tree = command("tree", { run: sh\`cd \${dir("s3://BUCKET/in/d")}; find . | sort\` });
    export const each = glob("s3://BUCKET/in/**/*.txt").each((text) => command("each", { run: ["cat", text] }));`;

  test("count by content, as local ones do, and are fetched only when they must be", async () => {
    const { bucket, proxy, colleague, downloads } = await team(undefined, SOURCES);
    const files = { "in/a b+%.bin": randomBytes(2 << 20), "in/d/x.txt": "x", "in/d/sub/y.txt": "y" };
    const upload = (name, content) =>
      moto.call("PUT", `${bucket}/${name.split("/").map(encodeURIComponent).join("/")}`, content);
    for (const [name, content] of Object.entries(files)) await upload(name, content);
    const first = colleague();
    expect(ran(await first.run())).toEqual(["each[d/sub/y.txt]", "each[d/x.txt]", "one", "tree"]);
    expect(first.project.read("results/tree/stdout")).toBe(".\n./sub\n./sub/y.txt\n./x.txt\n");

    proxy.requests.length = 0;
    expect([ran(await first.run()), downloads()]).toEqual([[], []]);
    expect([ran(await colleague().run()), downloads().filter(({ url }) => url.includes(".bin"))]).toEqual([[], []]);
    const local = colleague();
    local.project.write({ ...files, "pipeline.ts": SOURCES.replaceAll("s3://BUCKET/", "") });
    expect(ran(await local.run())).toEqual([]);

    await upload("in/d/x.txt", "changed");
    expect(fieldOf("reason", await first.run())).toMatchObject({
      "each[d/x.txt]": "input d/x.txt changed",
      tree: "input d/x.txt changed",
    });
  });

  test("that are missing are named", async () => {
    const { colleague } = await team(undefined, SOURCES);
    const { status, stderr } = await colleague().cli("run", "--keep-going");
    expect([status, stderr.match(/there is no file s3:|there is no folder s3:|no file matches s3:/g).length]).toEqual([
      1, 3,
    ]);
  });

  test("in a public bucket need no credentials", async () => {
    const bucket = await moto.bucket();
    await moto.call("PUT", `${bucket}/open.txt`, "open", { "x-amz-acl": "public-read" });
    const project = new Project({ "pipeline.ts": `${IMPORTS}export const it = file("s3://${bucket}/open.txt");` });
    await project.json([], { env: { AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "", AWS_REGION: undefined } });
    expect(project.read("results/it/open.txt")).toBe("open");
  });
});

test("2,500 keys are all seen by glob, verify and gc", async () => {
  const { bucket, colleague } = await team(
    undefined,
    `${IMPORTS}export const n = glob("s3://BUCKET/many/*").map((files) => files.length);`,
  );
  const digest = createHash("sha256").update("x").digest("hex");
  const keys = Array.from({ length: 2500 }, (_, i) => [`many/${i}`, `team/data/n${i}.${digest}`]).flat();
  await Promise.all(
    Array.from({ length: 4 }, async () => {
      while (keys.length > 0) await (await moto.call("PUT", `${bucket}/${keys.pop()}`, "x")).text();
    }),
  );
  const user = colleague();
  await user.run();
  expect(user.project.readJson("results/n.json")).toBe(2500);
  expect(JSON.parse((await user.cli("verify", "--json")).stdout)).toMatchObject({ ok: true, objects: 2500 });
  expect(JSON.parse((await user.cli("gc", "--grace", "0", "--delete", "--json")).stdout).objects).toHaveLength(2500);
  expect(await moto.keys(bucket, "team/data")).toEqual([]);
});
