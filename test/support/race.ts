import { expect } from "vitest";
import { IMPORTS, Project, ran, until } from "./project.ts";

/** Has eight processes, each in a project of its own, compute one random step with two outputs at the same moment. */
export async function expectOneWinner(store, env = {}) {
  const gate = new Project();
  const pipeline = `${IMPORTS}
    export const dice = command("dice", {
      run: sh\`echo $$ > a; echo $$ > b; touch "$GATE/$$"; until test -e "$GATE/go"; do sleep 0.01; done\`,
      outputs: { a: "a", b: "b" },
      passEnv: ["GATE"],
    });
    export const both = command("both", { run: ["cat", dice.pick("a"), dice.pick("b")] });`;
  const projects = Array.from({ length: 8 }, () => new Project({ "pipeline.ts": pipeline }));
  const runs = projects.map((project) => project.json(["--store", store], { env: { ...env, GATE: gate.root } }));
  await Promise.race([until(() => gate.list(".").length === 8), Promise.all(runs)]);
  gate.write({ go: "" });
  for (const summary of await Promise.all(runs)) expect(ran(summary)).toContain("dice");

  const winner = projects[0].read("results/dice/a/a");
  expect(gate.list(".")).toContain(winner.trim());
  const seen = projects.map((project) =>
    ["dice/a/a", "dice/b/b", "both/stdout"].map((name) => project.read(`results/${name}`)),
  );
  expect(seen).toEqual(Array(8).fill([winner, winner, winner + winner]));
}
