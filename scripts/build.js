// Builds dist/ from scratch, so that a deleted source file leaves nothing behind.
//
// Node takes about a millisecond for each module that it loads, which for ours would be most of a short run. So they
// are bundled: what every run needs into one file, and the rest into files that load on first use.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, cpSync, existsSync, rmSync } from "node:fs";
import { promisify } from "node:util";
import { buildSync } from "esbuild";
import { build } from "rolldown";

const PUBLIC = ["index", "table/index", "testing/index", "server/client/index"];
const PROGRAMS = [
  "cli/main",
  "cli/watch/child",
  "deploy/pack/program",
  "executors/slurm/agent",
  "executors/workers/main",
  "server/launched",
];
/** These need little, and share no state with the rest, so each has its own copy. */
const LONERS = ["load/hooks", "executors/reaper", "keys/hash-thread"];
const FILES = ["table/spark/connect.proto", "deploy/service.sh", "deploy/host.sh"];

function forBrowser(entry) {
  const options = { entryPoints: [entry], bundle: true, minify: true, write: false, target: "es2023" };
  return buildSync(options).outputFiles[0].text.trim();
}

/** A report is one file, so the page's script and style go into it as text. */
const reportAssets = {
  name: "report-assets",
  resolveId: (id) => (id === "./assets.js" ? "\0assets" : undefined),
  load(id) {
    if (id !== "\0assets") return undefined;
    const SCRIPT = forBrowser("src/report/browser/main.ts");
    const SCRIPT_HASH = createHash("sha256").update(SCRIPT).digest("base64");
    return Object.entries({ SCRIPT, SCRIPT_HASH, STYLE: forBrowser("src/report/browser/style.css") })
      .map(([name, text]) => `export const ${name} = ${JSON.stringify(text)};\n`)
      .join("");
  },
};

function bundle(entries, codeSplitting) {
  return build({
    input: Object.fromEntries(entries.map((entry) => [entry, `src/${entry}.ts`])),
    platform: "node",
    // Packages stay outside, apart from the bundler's own helpers.
    external: (id, importer) => importer !== undefined && /^(?!@oxc-project\/runtime)[\w@]/.test(id),
    plugins: [reportAssets],
    preserveEntrySignatures: "allow-extension",
    output: {
      dir: "dist",
      // One folder down, where text/site.ts expects to be.
      chunkFileNames: "parts/[name].js",
      codeSplitting,
      comments: false,
      // A key has the name of each function of ours that a step uses.
      keepNames: true,
      minifyInternalExports: false,
    },
  });
}

// For suites that run side by side.
if (process.env.KEEP_DIST && existsSync("dist")) process.exit();
rmSync("dist", { recursive: true, force: true });
await Promise.all([
  promisify(execFile)("node_modules/.bin/tsc").catch(({ stdout }) => {
    console.error(stdout);
    process.exit(1);
  }),
  bundle([...PUBLIC, ...PROGRAMS], {
    groups: [
      { name: "core", test: /\/src\/(run\/run|load\/pipeline|languages\/program|store\/formats\/built-in)\.ts$/ },
      { name: "run-verb", test: /\/src\/cli\/run\.ts$/ },
    ],
  }),
  ...LONERS.map((entry) => bundle([entry], false)),
]);
chmodSync("dist/cli/main.js", 0o755);
for (const path of FILES) cpSync(`src/${path}`, `dist/${path}`);
