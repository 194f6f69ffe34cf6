// Fails when a folder of src/ imports from one that stands above it in LAYERS.
import { readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { globSync } from "tinyglobby";

const LAYERS = [
  "cli",
  "deploy",
  "server",
  "testing",
  "index.ts",
  "run",
  "report",
  "languages",
  "table",
  "engine",
  "executors",
  "load",
  "store",
  "keys",
  "steps",
  "config",
  "text",
];

const source = process.argv[2] ?? "src";
const layerOf = (path) => relative(source, path).split(sep)[0];
const faults = [];

for (const file of globSync("**/*.ts", { cwd: source }).map((name) => join(source, name))) {
  const layer = layerOf(file);
  if (!LAYERS.includes(layer)) faults.push(`${file}: ${layer} is not a layer; add it to scripts/check-imports.js`);
  for (const [, specifier] of readFileSync(file, "utf8").matchAll(/\b(?:from|import)\s*\(?\s*"(\.[^"]*)"/g)) {
    const target = layerOf(join(dirname(file), specifier));
    if (LAYERS.indexOf(target) < LAYERS.indexOf(layer)) faults.push(`${file}: ${layer} must not import ${specifier}`);
  }
}

for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
