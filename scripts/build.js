// Compiles src/ to dist/, from scratch, so that a deleted source file leaves nothing behind.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, copyFileSync, rmSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

function bundled(entry) {
  const options = { entryPoints: [entry], bundle: true, minify: true, write: false, target: "es2023" };
  return buildSync(options).outputFiles[0].text.trim();
}

rmSync("dist", { recursive: true, force: true });
execFileSync("node_modules/.bin/tsc", { stdio: "inherit" });
chmodSync("dist/cli/main.js", 0o755);
for (const path of ["table/spark/connect.proto", "deploy/service.sh", "deploy/host.sh"])
  copyFileSync(`src/${path}`, `dist/${path}`);

// A report is one file, so the page's script and style go into it as text.
const SCRIPT = bundled("src/report/browser/main.ts");
const assets = {
  SCRIPT,
  SCRIPT_HASH: createHash("sha256").update(SCRIPT).digest("base64"),
  STYLE: bundled("src/report/browser/style.css"),
};
const lines = Object.entries(assets).map(([name, text]) => `export const ${name} = ${JSON.stringify(text)};\n`);
writeFileSync("dist/report/assets.js", lines.join(""));
