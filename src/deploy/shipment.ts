import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { ConfigFiles } from "../config/files.ts";
import { walkFolder } from "../store/folder-walk.ts";
import { WORKSPACE_FOLDER } from "../store/workspace.ts";
import { UserError } from "../text/errors.ts";
import { listed, nearestFile } from "../text/suggest.ts";
import { isSecret } from "./pack/secrets.ts";
import { configFileOf, type Plan, USUAL_DIRS } from "./plan.ts";
import type { Target } from "./target.ts";

/** What a service reads by HOCON's own convention. */
const APPLICATION = "conf/application.conf";
/** Any of these may be some target's. */
const CONFIG = /^conf\/.*\.conf$/;

/** A file of the project that goes to the hosts. */
export interface Shipped {
  readonly path: string;
  /** It is config, which may hold secrets. */
  readonly isPrivate: boolean;
}

function filesIn(dir: string, root: string): string[] {
  const path = join(root, dir);
  if (statSync(path).isFile()) return [dir];
  return walkFolder(path, (inner) => basename(inner) === WORKSPACE_FOLDER).files.map((file) => `${dir}/${file.path}`);
}

function assertDirs(dirs: readonly string[], root: string): void {
  const missing = dirs.find((dir) => !USUAL_DIRS.includes(dir) && !existsSync(join(root, dir)));
  if (missing === undefined) return;
  const near = nearestFile(join(root, missing));
  throw new UserError(`deploy.dirs names ${missing}, which the project does not have`, {
    hint: near ? `Did you mean "${near}"?` : "Take it out. Its paths start from the folder that holds conf.",
  });
}

/** The real paths of some config files, and of all that they include. */
function withIncludes(paths: readonly string[]): Set<string> {
  const read = paths.filter(existsSync).flatMap((path) => {
    const files = new ConfigFiles();
    try {
      files.tree(path);
    } catch (error) {
      // It may be no HOCON at all, and a fault in another target's file must not stop this one.
      if (!(error instanceof UserError)) throw error;
    }
    return [path, ...files.read];
  });
  return new Set(read.map((path) => realpathSync(path)));
}

/** Chooses among the files in `deploy.dirs`. A host gets no key, and no config that is meant for another. */
export function shipmentOf(root: string, target: Target, plan: Plan, warn: (message: string) => void): Shipped[] {
  const { dirs, script } = plan;
  assertDirs(dirs, root);
  const paths = [
    ...new Set([...dirs, script].flatMap((dir) => (existsSync(join(root, dir)) ? filesIn(dir, root) : []))),
  ];
  const configsAt = (names: readonly string[]): Set<string> => withIncludes(names.map((name) => join(root, name)));
  const configs = configsAt(paths.filter((path) => CONFIG.test(path)));
  const asked = configsAt([APPLICATION, ...dirs.filter((dir) => CONFIG.test(dir))]);
  const own = withIncludes([configFileOf(target.setting, root)]);
  const ofDeploy = new Set(target.files.map((path) => realpathSync(path)));
  const ofTargets = configsAt(target.names().map((name) => `conf/${name.split(".").at(-1)}.conf`));

  const unclaimed: string[] = [];
  const shipped = paths.flatMap((path): Shipped[] => {
    if (/\p{Cc}/u.test(path))
      throw new UserError(`${JSON.stringify(path)} has a control character in its name`, { hint: "Rename it." });
    const real = realpathSync(join(root, path));
    const isConfig = [configs, asked, own, ofDeploy, ofTargets].some((files) => files.has(real));
    if (isSecret(real, path)) warn(`${path} may be a secret, and is not copied`);
    else if (!isConfig || dirs.includes(path) || asked.has(real) || (own.has(real) && !ofDeploy.has(real)))
      return [{ path, isPrivate: isConfig }];
    else if (!ofDeploy.has(real) && !ofTargets.has(real)) unclaimed.push(path);
    return [];
  });
  if (unclaimed.length > 0)
    warn(
      `config that may be another target's is not copied: ${listed(unclaimed, 10)}. Name in deploy.dirs each file that the service reads`,
    );
  return shipped;
}
