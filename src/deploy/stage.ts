import { chmodSync, copyFileSync, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { render } from "../config/render.ts";
import { walkFolder } from "../store/folder-walk.ts";
import { removeTree, WORKSPACE_FOLDER } from "../store/workspace.ts";
import { shellQuote } from "../text/shell-quote.ts";
import { OWN_FOLDER } from "../text/site.ts";
import { isSecret } from "./pack/secrets.ts";
import type { Plan, Replica } from "./plan.ts";
import { cacheKeyOf } from "./revision.ts";
import { DEPLOY_FILE } from "./target.ts";

const PACK = "pack.js";

export function scriptText(name: "service" | "host"): string {
  return readFileSync(join(OWN_FOLDER, `deploy/${name}.sh`), "utf8");
}

function put(folder: string, path: string, text: string, mode = 0o644): void {
  mkdirSync(dirname(join(folder, path)), { recursive: true });
  writeFileSync(join(folder, path), text);
  chmodSync(join(folder, path), mode);
}

/** Overrides may hold secrets. */
export function writeReplicaConfig(folder: string, { config }: Replica): void {
  put(folder, "conf/env.conf", render(config), 0o600);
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
  pack: string | undefined,
  warn: (message: string) => void,
): void {
  removeTree(folder);
  const isSkipped = (path: string): boolean =>
    path.endsWith(`/${WORKSPACE_FOLDER}`) || path === join(root, DEPLOY_FILE);
  const paths = [...plan.dirs, plan.script].flatMap((dir) => {
    if (!existsSync(join(root, dir))) return [];
    return statSync(join(root, dir)).isFile()
      ? [dir]
      : walkFolder(join(root, dir), isSkipped).files.map(({ path }) => `${dir}/${path}`);
  });
  for (const path of new Set(paths)) {
    if (isSecret(join(root, path), path)) warn(`${path} may be a secret, and is not copied`);
    else {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      copyFileSync(join(root, path), join(folder, path));
    }
  }
  if (existsSync(join(folder, plan.script))) chmodSync(join(folder, plan.script), 0o755);
  else put(folder, plan.script, serviceScript(plan), 0o755);
  if (pack !== undefined) put(folder, PACK, pack);
  put(folder, "conf/cacheKey.Sha1", cacheKeyOf(root));
  writeReplicaConfig(folder, plan.replicas[0] as Replica);
}
