// Usage: node train.mjs TRAIN.csv EPOCHS. Writes model.json and losses.tsv.
import { readFileSync, writeFileSync } from "node:fs";

const [path, epochs] = process.argv.slice(2);
const rows = readFileSync(path, "utf8")
  .trim()
  .split("\n")
  .slice(1)
  .map((line) => line.split(","))
  .map(([length, width, ripe]) => ({ x: [Number(length), Number(width)], y: ripe === "true" ? 1 : 0 }));
const mean = (of) => rows.reduce((sum, row) => sum + of(row), 0) / rows.length;
const centre = [0, 1].map((i) => mean(({ x }) => x[i]));

let bias = 0;
let weights = [0, 0];
const predict = ({ x }) =>
  1 / (1 + Math.exp(-bias - weights[0] * (x[0] - centre[0]) - weights[1] * (x[1] - centre[1])));
const losses = [];
for (let epoch = 1; epoch <= Number(epochs); epoch++) {
  [bias, weights] = [
    bias - mean((row) => predict(row) - row.y),
    weights.map((weight, i) => weight - mean((row) => (predict(row) - row.y) * (row.x[i] - centre[i]))),
  ];
  losses.push(`${epoch}\t${mean((row) => -Math.log(row.y ? predict(row) : 1 - predict(row))).toFixed(4)}\n`);
}

writeFileSync("model.json", JSON.stringify({ bias: bias - weights[0] * centre[0] - weights[1] * centre[1], weights }));
writeFileSync("losses.tsv", losses.join(""));
