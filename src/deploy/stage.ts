import { chmodSync, copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { render } from "../config/render.ts";
import { removeTree } from "../store/workspace.ts";
import { shellQuote } from "../text/shell-quote.ts";
import { OWN_FOLDER } from "../text/site.ts";
import type { Plan, Replica } from "./plan.ts";
import { cacheKeyOf } from "./revision.ts";
import type { Shipped } from "./shipment.ts";

const PACK = "pack.js";
/** Config may hold secrets, and a pack holds config. */
const PRIVATE = 0o600;

export function scriptText(name: "service" | "host"): string {
  return readFileSync(join(OWN_FOLDER, `deploy/${name}.sh`), "utf8");
}

function put(folder: string, path: string, text: string, mode = 0o644): void {
  mkdirSync(dirname(join(folder, path)), { recursive: true });
  writeFileSync(join(folder, path), text);
  chmodSync(join(folder, path), mode);
}

export function writeReplicaConfig(folder: string, { config }: Replica): void {
  put(folder, "conf/env.conf", render(config), PRIVATE);
}

function serviceScript({ script, node, main }: Plan): string {
  const settings = {
    UP: "../".repeat(script.split("/").length - 1) || ".",
    NODE: node,
    PACK,
    IS_SERVER: main === undefined ? "yes" : "",
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name}=${shellQuote(value)}`);
  return scriptText("service").replace(/^# SETTINGS$/m, () => lines.join("\n"));
}

/** Builds what every replica gets, with the config of the first. */
export function stage(
  folder: string,
  root: string,
  plan: Plan,
  files: readonly Shipped[],
  pack: string | undefined,
): void {
  removeTree(folder);
  for (const { path, isPrivate } of files) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    copyFileSync(join(root, path), join(folder, path));
    if (isPrivate) chmodSync(join(folder, path), PRIVATE);
  }
  if (existsSync(join(folder, plan.script))) chmodSync(join(folder, plan.script), 0o755);
  else put(folder, plan.script, serviceScript(plan), 0o755);
  if (pack !== undefined) put(folder, PACK, pack, PRIVATE);
  put(folder, "conf/cacheKey.Sha1", cacheKeyOf(root));
  writeReplicaConfig(folder, plan.replicas[0] as Replica);
}
