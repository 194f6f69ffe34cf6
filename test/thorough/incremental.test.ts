import fc from "fast-check";
import { all, command, file, glob, param, sh, step } from "headrace";
import { expect, test } from "vitest";
import { Project } from "../support/project.ts";

/*
 * Builds random graphs of every kind of step, edits them at random, and compares each incremental run with a run
 * from scratch and with a model that knows nothing of Headrace. Values are small numbers, so that a rerun often
 * gives the same result and the early stop is tried too.
 */

const MODULUS = 5;
const FILES = ["a", "b", "c"];
const mix = (salt, values) => values.reduce((sum, value, i) => sum + value * (i + 1), salt) % MODULUS;

/** For each kind, how to build it and what it must give. `x` and `y` are earlier steps, or their values. */
const KINDS = {
  file: [
    ({ salt }) => file(`in/${FILES[salt % 3]}`).map((text) => text.json()),
    ({ salt }, _x, _y, world) => world.files[FILES[salt % 3]],
  ],
  param: [() => param("knob", 0), (_node, _x, _y, world) => world.knob],
  function: [
    ({ name, salt, options }, x, y) =>
      step(name, { ...options, inputs: { x, y }, run: ({ x, y }) => mix(salt, [x, y]) }),
    ({ salt }, x, y) => mix(salt, [x, y]),
  ],
  command: [
    ({ name, salt, options }, x) =>
      command(name, { ...options, run: sh`echo $(( (${salt} + ${x}) % ${MODULUS} ))` }).map((out) => out.json()),
    ({ salt }, x) => mix(salt, [x]),
  ],
  map: [({ salt }, x, y) => all([x, y]).map((values) => mix(salt, values)), ({ salt }, x, y) => mix(salt, [x, y])],
  pick: [
    ({ name, salt, options }, x, y) =>
      step(name, { ...options, inputs: { x, y }, run: (both) => both }).pick(salt % 2 ? "x" : "y"),
    ({ salt }, x, y) => (salt % 2 ? x : y),
  ],
  flatMap: [
    ({ name, salt, options }, x, y) =>
      x.flatMap((n) => (n % 2 ? y : step(name, { ...options, run: () => mix(salt, [n]) }))),
    ({ salt }, x, y) => (x % 2 ? y : mix(salt, [x])),
  ],
  each: [
    ({ name, salt, options }, x, y) =>
      x
        .map((length) => Array.from({ length }, (_, i) => i % 3))
        .each((item) => step(name, { ...options, inputs: { y }, run: ({ y }) => mix(item, [y]) }))
        .map((values) => mix(salt, values)),
    ({ salt }, x, y) =>
      mix(
        salt,
        Array.from({ length: x }, (_, i) => mix(i % 3, [y])),
      ),
  ],
  glob: [
    ({ name, salt, options }) =>
      glob("in/*")
        .each((text) => step(name, { ...options, run: () => text.json() }))
        .map((values) => mix(salt, values)),
    ({ salt }, _x, _y, { files }) =>
      mix(
        salt,
        Object.keys(files)
          .sort()
          .map((name) => files[name]),
      ),
  ],
  stream: [
    ({ name, salt, options }, x, y) => {
      const rows = step(name, {
        ...options,
        inputs: { x, y },
        async *run({ x, y }) {
          yield* [x, y];
        },
      });
      return rows.each((row) => all([row])).map((values) => mix(salt, values.flat()));
    },
    ({ salt }, x, y) => mix(salt, [x, y]),
  ],
};

const small = fc.nat(MODULUS - 1);
const anyNode = fc.record({
  kind: fc.constantFrom(...Object.keys(KINDS)),
  name: fc.constantFrom("p", "q", "r"),
  salt: small,
  from: fc.tuple(fc.nat(3), fc.nat(20)),
  options: fc.record({
    cache: fc.constantFrom("store", "store", "ephemeral", "refresh"),
    retain: fc.constantFrom("auto", "always", "never"),
    version: fc.constantFrom(undefined, undefined, 1, 2),
  }),
});
const anyEdit = fc.oneof(
  fc.record({ file: fc.constantFrom(...FILES, "extra"), value: small }),
  fc.record({ knob: small }),
  fc.record({ at: fc.nat(), node: anyNode }),
  fc.record({ at: fc.nat(), salt: small }),
  fc.record({ lose: fc.constantFrom("data", "steps"), every: fc.integer({ min: 1, max: 3 }) }),
  fc.record({ force: fc.boolean() }),
);

function evaluate(nodes, side, start, world) {
  const made = [start];
  for (const node of nodes) {
    const [x, y] = node.from.map((back) => made.at(-1 - (back % made.length)));
    made.push(KINDS[node.kind][side](node, x, y, world));
  }
  return { last: made.at(-1), middle: made[made.length >> 1] };
}

function apply(edit, nodes, world, project) {
  if ("file" in edit) world.files[edit.file] = edit.value;
  if ("knob" in edit) world.knob = edit.knob;
  if ("at" in edit) nodes[edit.at % nodes.length] = edit.node ?? { ...nodes[edit.at % nodes.length], salt: edit.salt };
  const folder = `.headrace/store/${edit.lose}`;
  for (const [i, name] of project.list(folder).entries()) if (i % edit.every === 0) project.remove(`${folder}/${name}`);
  project.write(Object.fromEntries(Object.entries(world.files).map(([name, value]) => [`in/${name}`, `${value}`])));
}

test("an incremental run always equals a run from scratch", async () => {
  const anyGraph = fc.array(anyNode, { minLength: 3, maxLength: 12, size: "max" });
  const property = fc.asyncProperty(
    anyGraph,
    fc.array(anyEdit, { minLength: 5, maxLength: 5 }),
    async (graph, edits) => {
      const project = new Project();
      const nodes = [...graph];
      const world = { files: { a: 0, b: 1, c: 2 }, knob: 0 };
      let steps = [];
      for (const [i, edit] of [{}, ...edits].entries()) {
        apply(edit, nodes, world, project);
        const targets = evaluate(nodes, 0, param("knob", 0));
        const options = { params: { knob: world.knob }, jobs: 1 + (i % 3) };
        const force = edit.force ? steps.slice(0, 1).map(({ name }) => name) : [];
        const incremental = await project.run(targets, { ...options, force });
        const scratch = await project.run(targets, { ...options, store: project.path(`scratch${i}`) });
        expect(incremental.values).toEqual(scratch.values);
        expect(incremental.values).toEqual(evaluate(nodes, 1, world.knob, world));
        ({ steps } = incremental);
      }
      const again = await project.run(evaluate(nodes, 0, param("knob", 0)), { params: { knob: world.knob } });
      expect(
        again.steps.filter(({ status, reason }) => status === "ran" && !/^(ephemeral|refreshed)/.test(reason)),
      ).toEqual([]);
    },
  );
  await fc.assert(property, { seed: Number(process.env.SEED ?? 20_26), numRuns: Number(process.env.ROUNDS ?? 60) });
}, 600_000);
