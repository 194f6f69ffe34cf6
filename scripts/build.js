// Builds dist/ from scratch, so that a deleted source file leaves nothing behind.
//
// Node takes about a millisecond for each module that it loads, which for ours would be most of a short run. So they
// are bundled: what every run needs into one file, and the rest into files that load on first use. These
// parts are CommonJS, since on Node 20 only that can come from V8's code cache. Each entry is a small ES module.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, cpSync, existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, relative } from "node:path";
import { promisify } from "node:util";
import { buildSync } from "esbuild";
import { build } from "rolldown";
import { Visitor } from "rolldown/utils";

const PUBLIC = ["index", "table/index", "testing/index", "server/client/index"];
const PROGRAMS = [
  "cli/watch/child",
  "deploy/pack/program",
  "executors/slurm/agent",
  "executors/workers/main",
  "server/launched",
];
/** These need little, and share no state with the rest, so each has its own copy. */
const LONERS = ["cli/main", "load/hooks", "executors/reaper", "keys/hash-thread"];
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

function bundle(input, plugins, output) {
  return build({
    input,
    platform: "node",
    // Packages stay outside, apart from the bundler's own helpers.
    external: (id, importer) => importer !== undefined && /^(?!@oxc-project\/runtime)[\w@]/.test(id),
    plugins,
    preserveEntrySignatures: "allow-extension",
    output: {
      dir: "dist",
      comments: false,
      // A key has the name of each function of ours that a step uses.
      keepNames: true,
      minifyInternalExports: false,
      ...output,
    },
  });
}

/** Code that comes from V8's cache cannot call `import()`, so a module of one line does that for it. */
const importsByProxy = {
  name: "imports-by-proxy",
  buildStart() {
    this.emitFile({ type: "asset", fileName: "parts/import.cjs", source: "module.exports = (id) => import(id);\n" });
  },
  renderChunk(code) {
    const starts = [];
    new Visitor({ ImportExpression: ({ start }) => starts.push(start) }).visit(this.parse(code));
    const proxied = (text, at) => `${text.slice(0, at)}require("./import.cjs")${text.slice(at + "import".length)}`;
    return starts.reduceRight(proxied, code);
  },
};

const partOf = (entry) => (entry === "cli/program" ? "cli" : `entry-${entry.replaceAll("/", "-")}`);

/** Writes the ES modules through which a program is started, or a subpath imported. */
function writeDoors(entry, exports) {
  const part = relative(dirname(entry), `parts/${partOf(entry)}.cjs`).replace(/^\w/, "./$&");
  const required = `process.getBuiltinModule("node:module").createRequire(import.meta.url)("${part}")`;
  const write = (suffix, text) => writeFileSync(`dist/${entry}${suffix}.js`, `${text};\n`);
  mkdirSync(dirname(`dist/${entry}`), { recursive: true });
  if (!PUBLIC.includes(entry)) return write("", `await ${required}.main()`);
  const names = `export const { ${exports.join(", ")} }`;
  // Test runners and bundlers need an import. Node takes longer over one, so Headrace's own loader does without.
  write("", `import part from "${part}";\n${names} = part`);
  write(".direct", `${names} = ${required}`);
}

async function bundleParts() {
  const entries = [...PUBLIC, ...PROGRAMS];
  const input = Object.fromEntries([...entries, "cli/program"].map((entry) => [partOf(entry), `src/${entry}.ts`]));
  // One folder down, where text/site.ts expects to be.
  const names = "parts/[name].cjs";
  const groups = [
    { name: "core", test: /\/src\/(run\/run|load\/pipeline|languages\/program|store\/formats\/built-in)\.ts$/ },
    { name: "cli", test: /\/src\/cli\/program\.ts$/ },
  ];
  const options = {
    format: "cjs",
    strict: true,
    charset: "ascii",
    entryFileNames: names,
    chunkFileNames: names,
    codeSplitting: { groups },
  };
  const { output } = await bundle(input, [reportAssets, importsByProxy], options);
  for (const entry of entries) writeDoors(entry, output.find(({ name }) => name === partOf(entry)).exports);
}

// For suites that run side by side.
if (process.env.KEEP_DIST && existsSync("dist")) process.exit();
rmSync("dist", { recursive: true, force: true });
await Promise.all([
  promisify(execFile)("node_modules/.bin/tsc").catch(({ stdout }) => {
    console.error(stdout);
    process.exit(1);
  }),
  bundleParts(),
  ...LONERS.map((entry) => bundle({ [entry]: `src/${entry}.ts` }, [], { codeSplitting: false })),
]);
chmodSync("dist/cli/main.js", 0o755);
for (const path of FILES) cpSync(`src/${path}`, `dist/${path}`);
