// Usage: npm run bench [-- NAME...]. Prints rows for the table in docs/performance.md.
import { cpus } from "node:os";
import * as engine from "./engine.js";
import { report } from "./report.js";
import { server } from "./server.js";
import * as store from "./store.js";
import * as tables from "./tables.js";

import { workers } from "./workers.js";

const benchmarks = { ...engine, ...store, report, ...tables, workers, server };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(benchmarks);
const unknown = names.find((name) => !(name in benchmarks));
if (unknown) throw new Error(`There is no benchmark ${unknown}. Choose from: ${Object.keys(benchmarks).join(", ")}.`);

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const name of names) {
  for await (const [what, figures] of benchmarks[name]()) console.log(`| \`${name}\` | ${what} | ${figures} |`);
}
