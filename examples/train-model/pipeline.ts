import { command, file, formats, param, sh, step } from "headrace";

const measurements = formats.delimited({ length: "number", width: "number", ripe: "boolean" });

// A stream: rows go to the store as they are made, and never sit in memory together.
const fruit = step("fruit", {
  inputs: { count: param("count", 2000), seed: param("seed", 1) },
  format: measurements,
  async *run({ count, seed }) {
    const random = seeded(seed);
    for (let i = 0; i < count; i++) {
      const ripe = random() < 0.5;
      const noise = (): number => random() + random() - 1;
      yield { length: (ripe ? 7 : 6) + noise(), width: (ripe ? 4.6 : 4) + noise(), ripe };
    }
  },
});

// Two outputs. Each consumer picks one, and depends on that one alone.
const split = command("split", {
  run: sh`
    awk -v every=${param("holdOutEvery", 5)} '
      NR == 1 { print > "train.csv"; print > "test.csv"; next }
      { print > (NR % every ? "train.csv" : "test.csv") }
    ' ${fruit.asFile()}`,
  outputs: { train: "train.csv", test: "test.csv" },
});

// The script is an input like any other, so editing it trains again.
const training = command("train", {
  run: ["node", file("train.mjs"), split.pick("train"), param("epochs", 200)],
  outputs: { model: "model.json", losses: "losses.tsv" },
  description: "Logistic regression, in a process of its own",
});

export const model = training.pick("model");

export const evaluation = step("evaluate", {
  inputs: { model, test: split.pick("test") },
  async run({ model, test }) {
    const { bias, weights } = await model.json<{ bias: number; weights: [number, number] }>();
    let [rows, right] = [0, 0];
    for await (const line of test.lines()) {
      const [length, width, ripe] = line.split(",");
      if (ripe === "ripe") continue;
      const score = bias + weights[0] * Number(length) + weights[1] * Number(width);
      rows++;
      if (String(score > 0) === ripe) right++;
    }
    return { rows, accuracy: right / rows };
  },
});

/** A linear congruential generator: the same numbers for the same seed, on any machine. */
function seeded(seed: number): () => number {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}
