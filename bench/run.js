// Usage: npm run bench [-- NAME...]. Prints rows for the table in docs/performance.md.
import { cpus } from "node:os";
import { scale, stream, tracking } from "./engine.js";
import * as overhead from "./overhead.js";
import * as peers from "./peers.js";
import { report } from "./report.js";
import { server } from "./server.js";
import * as store from "./store.js";
import * as tables from "./tables.js";
import { workers } from "./workers.js";

const benchmarks = { ...peers, ...overhead, scale, stream, tracking, ...store, report, ...tables, workers, server };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(benchmarks);
const unknown = names.find((name) => !(name in benchmarks));
if (unknown) throw new Error(`There is no benchmark ${unknown}. Choose from: ${Object.keys(benchmarks).join(", ")}.`);

// Node reads that file each time it starts, which would hide what is measured here.
delete process.env.NODE_EXTRA_CA_CERTS;
process.env.HEADRACE_STORE = "";

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const name of names) {
  for await (const [what, figures] of benchmarks[name]()) console.log(`| \`${name}\` | ${what} | ${figures} |`);
}
