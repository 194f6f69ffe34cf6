import { createHash } from "node:crypto";
import { all, param, step } from "headrace";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { fieldOf, IMPORTS, Project, ran } from "./support/project.ts";

describe("state that moves as steps run", () => {
  test("is in no key, whatever the order in which steps finish", async () => {
    const project = new Project({
      "pipeline.ts": `${IMPORTS}
        const memo = new Map();
        const stats = { calls: 0 };
        let count = 0;
        const square = (n) => { count++; stats.calls++; return memo.get(n) ?? memo.set(n, n * n).get(n); };
        const make = (n) => step("made", { run: () => square(n) + 0 * count });
        const list = step("list", { run: () => [square(1), square(2)] });
        export const late = list.each((n) => step("direct", { run: () => square(n) + 0 * count * stats.calls * memo.size }).flatMap(make));`,
    });
    const keys = fieldOf("key", await project.json());
    expect(project.readJson("results/late.json")).toEqual([1, 256]);
    for (const flags of [[], ["--force", "list", "--jobs", "1"], ["--force", "direct[1]"]]) {
      expect(fieldOf("key", await project.json(flags))).toEqual(keys);
    }
  });

  test("does not rerun a second run() in one process, though a change made in between does", async () => {
    const project = new Project();
    const memo = new Map();
    const config = { factor: 2 };
    let calls = 0;
    const scaled = step("scaled", {
      run: () => {
        calls++;
        return memo.get("n") ?? memo.set("n", config.factor).get("n");
      },
    });
    for (const _ of [1, 2, 3]) await project.run({ scaled });
    expect(calls).toBe(1);
    memo.clear();
    config.factor = 3;
    expect((await project.run({ scaled })).values.scaled).toBe(3);
    memo.set("n", 4);
    expect((await project.run({ scaled })).values.scaled).toBe(4);
  });

  const fill = (target, n) => Object.assign(target, { n });
  test.each([
    ["a helper", (state) => param("setting", 0).flatMap((n) => fill(state, n) && step("read", { run: () => state.n }))],
    ["a method", (state) => param("setting", 0).flatMap((n) => state.keep(n) && step("read", { run: () => state.n }))],
    [
      "an assignment",
      (_, kept) =>
        param("setting", 0).flatMap((n) => {
          [kept] = [n];
          return step("read", { run: () => kept });
        }),
    ],
  ])("that a callback fills through %s widens its steps' keys, and the reason says so", async (_, build) => {
    class State {
      keep(n) {
        return fill(this, n);
      }
    }
    const project = new Project();
    await project.run({ read: build(new State()) }, { params: { setting: 1 } });
    const { values, steps } = await project.run({ read: build(new State()) }, { params: { setting: 2 } });
    expect([values.read, steps[0].reason]).toEqual([
      2,
      expect.stringMatching(/^param setting: 1 -> 2; code changed: \w+, which a callback writes to/),
    ]);
  });

  test("that a callback fills for a step which it did not build gets a warning", async () => {
    const project = new Project();
    const state = {};
    const outer = step("outer", { run: () => state.n });
    await project.run({ it: param("setting", 0).flatMap((n) => fill(state, n) && outer) });
    expect(project.warnings).toEqual([expect.stringMatching(/^outer reads state, which the callback at .* writes to/)]);
  });

  test("does not include the caches that a package's object fills", async () => {
    const project = new Project();
    const schema = z.object({ n: z.number() });
    const parsed = step("parse", { run: () => schema.parse({ n: 1 }) });
    await project.run({ parsed });
    expect([ran(await project.run({ parsed })), project.warnings]).toEqual([[], []]);
  });
});

test("a getter is never called, and a proxy's trap never sprung", async () => {
  const project = new Project({ touched: "" });
  project.write({
    "pipeline.ts": `${IMPORTS}
      import { appendFileSync } from "node:fs";
      const touch = () => appendFileSync(${JSON.stringify(project.path("touched"))}, new Error().stack);
      class A { #a = 1; get #b() { touch(); } get c() { touch(); } static get d() { touch(); } get [Symbol.toStringTag]() { touch(); } }
      const traps = new Proxy({}, { get: (_, trap) => (...args) => (touch(), Reflect[trap](...args)) });
      const values = { plain: { get e() { touch(); }, toJSON: touch }, instance: new A(), list: Object.defineProperty([1], 0, { get: touch }) };
      const proxies = [new Proxy({}, traps), new Proxy(() => {}, traps), Object.create(new Proxy({}, traps))];
      const [proxy] = proxies;
      values.more = [new (class { #a; splice() {} get length() { touch(); } })(), new (class extends RegExp { get global() { touch(); } })()];
      export const it = step("it", { run: (never) => never.x && [values, values.plain.e, proxies, proxy.a.b()] });`,
  });
  await project.json();
  expect(project.read("touched")).toBe("");
});

test("a captured value is written nowhere", async () => {
  const project = new Project();
  const build = (secret) => ({
    it: step("it", { inputs: { secret }, run: (inputs) => secret.length + inputs.secret.length }),
  });
  await project.run(build("hunter2-first"));
  const second = await project.run(build("hunter2-second"));
  const written = project.list(".headrace").map((name) => project.read(`.headrace/${name}`));
  expect([ran(second), JSON.stringify([written, second]).includes("hunter2")]).toEqual([["it"], false]);
});

test("a variable in passEnv is read, and is not in the key", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}export const it = step("it", { passEnv: ["TOKEN"], run: () => process.env.TOKEN.length });`,
  });
  await project.json([], { env: { TOKEN: "one" } });
  expect([ran(await project.json([], { env: { TOKEN: "other" } })), project.readJson("results/it.json")]).toEqual([
    [],
    3,
  ]);
});

test("large, deep and circular values, and a package's objects, are followed to the end", async () => {
  const project = new Project();
  const build = (n) => {
    const nodes = Array.from({ length: 30_000 }, () => ({}));
    for (const [i, node] of nodes.entries())
      Object.assign(node, { next: nodes[i + 1], previous: nodes[i - 1], n: i === 20_000 ? n : 0 });
    const [first] = nodes;
    const schema = z.object({ n: z.number().max(n) });
    return {
      ring: step("ring", { run: () => Object.keys(first) }),
      checked: step("checked", { run: () => schema.safeParse({ n: 2 }).success }),
    };
  };
  expect((await project.run(build(1))).values.checked).toBe(false);
  const second = await project.run(build(2));
  expect([ran(second), second.values.checked]).toEqual([["checked", "ring"], true]);
});

describe("what cannot be seen into", () => {
  const hidden = new WeakMap([[createHash, 1]]);
  const hash = createHash("md5");
  const numbers = [1].values();
  const pending = new Promise(() => {});
  const other = param("other", 1);
  class Builder {
    n = 1;
    build() {
      return () => this.n;
    }
  }

  test.each([
    ["a Hash", () => typeof hash],
    ["a WeakMap", () => typeof hidden],
    ["an Iterator", () => typeof numbers],
    ["a Promise", () => typeof pending],
    ["the whole of process.env", () => Object.keys(process.env).length],
    ["a module whose name is computed", ({ name }) => name && import(name)],
    ['the "this" of a function', new Builder().build()],
    ["a step that is not among its inputs", () => typeof other],
  ])("is named in one warning, with the way out: %s", async (what, run) => {
    const project = new Project();
    await project.run({ it: all([1, 2]).each((n) => step("it", { inputs: { n }, run })) });
    expect(project.warnings).toEqual([
      expect.stringMatching(`^it depends on ${what}.*inputs.*version and trackCode: false`),
    ]);
    await project.run({ it: step("quiet", { trackCode: false, run }) });
    expect(project.warnings).toHaveLength(1);
  });

  test("never lets two steps be taken for one", async () => {
    class Job {
      constructor(n) {
        this.n = n;
      }
      toStep() {
        return step("job", { run: () => this.n });
      }
    }
    expect((await new Project().run({ it: all([1, 2]).each((n) => new Job(n).toStep()) })).values.it).toEqual([1, 2]);
    const { failures } = await new Project().fail({ it: all([1, 2].map((n) => new Job(n).toStep())) });
    expect(failures[0].message).toContain('two steps named job may differ in the "this" of');
  });

  test("makes the files of the code count whole, and the reason says so", async () => {
    const project = new Project({
      "keys.ts": 'import { createHmac } from "node:crypto"; export const signer = createHmac("md5", "one");',
      "pipeline.ts": `${IMPORTS}
        import { signer } from "./keys.ts";
        export const it = step("it", { run: () => signer.digest("hex") });`,
    });
    expect((await project.json()).warnings).toEqual([
      expect.stringContaining("a Hmac (through signer in pipeline.ts)"),
    ]);
    const before = project.read("results/it.json");
    project.edit("keys.ts", '"one");', '"two"); // a new key');
    expect((await project.json()).steps[0].reason).toBe(
      "code changed: something in keys.ts, which counts whole because of a Hmac",
    );
    expect(project.read("results/it.json")).not.toBe(before);
  });

  test("does not include a folder of modules that a template picks from, or a table that a lazy module reads", async () => {
    const project = new Project({
      "pipeline.ts": `${IMPORTS}export const it = step("it", { inputs: { name: "a" }, run: async ({ name }) => (await import(\`./models/\${name}.ts\`)).n });`,
      "models/a.ts":
        'import { readFileSync } from "node:fs"; export const n = 1 + Number(readFileSync(new URL("n.txt", import.meta.url)));',
      "models/n.txt": "10",
    });
    expect((await project.json()).warnings).toEqual([]);
    project.edit("models/a.ts", "1 +", "2 +");
    await project.json();
    project.write({ "models/n.txt": "20" });
    await project.json();
    expect(project.readJson("results/it.json")).toBe(22);
  });
});
