import { readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../../text/errors.ts";
import { byCodePoint } from "../../text/order.ts";
import { shortPath } from "../../text/site.ts";
import { installedFor } from "./code.ts";
import { isSecret } from "./secrets.ts";

/** What only a compiler, a bundler or a reader needs. */
const UNNEEDED = /\.(d\.[cm]?ts|map)$|(^|\/)(README|CHANGELOG|HISTORY)\.md$/i;

export interface Manifest {
  readonly name: string;
  readonly version: string;
  readonly dependencies?: Readonly<Record<string, string>>;
  readonly optionalDependencies?: Readonly<Record<string, string>>;
  readonly peerDependencies?: Readonly<Record<string, string>>;
}

export function manifestOf(folder: string): Manifest {
  return JSON.parse(readFileSync(join(folder, "package.json"), "utf8").replace(/^\ufeff/, "")) as Manifest;
}

/** The real folders of a package's dependencies that are installed, by name. */
export function dependenciesOf(folder: string, isWanted: (name: string) => boolean = () => true): Map<string, string> {
  const { dependencies = {}, optionalDependencies = {}, peerDependencies } = manifestOf(folder);
  const found = new Map<string, string>();
  for (const name of Object.keys({ ...dependencies, ...optionalDependencies, ...peerDependencies }).sort(byCodePoint)) {
    if (name === "headrace" || !isWanted(name)) continue;
    const installed = installedFor(folder, name);
    if (installed !== undefined) found.set(name, realpathSync(installed));
    else if (name in dependencies && !(name in optionalDependencies))
      throw new UserError(`${name} is not installed, and ${shortPath(join(folder, "package.json"))} needs it`, {
        hint: "Run npm install, or name it with --provided.",
      });
  }
  return found;
}

/** The files of a package, without the packages within it, as sorted paths from its folder. */
export function filesOfPackage(folder: string, within = ""): string[] {
  return readdirSync(join(folder, within))
    .sort(byCodePoint)
    .flatMap((name) => {
      const path = within + name;
      const stats = statSync(join(folder, path), { throwIfNoEntry: false });
      if (stats?.isDirectory()) return path === "node_modules" ? [] : filesOfPackage(folder, `${path}/`);
      return stats?.isFile() && !UNNEEDED.test(path) && !isSecret(join(folder, path), path) ? [path] : [];
    });
}
