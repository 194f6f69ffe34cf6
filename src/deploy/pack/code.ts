import { existsSync, readFileSync, realpathSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, join, relative, resolve } from "node:path";
import { ancestors, CODE, codeFiles, subpathImport, syntaxOfFile } from "../../keys/code/modules.ts";
import { packageOf } from "../../keys/code/origin.ts";
import { throughTsconfig } from "../../load/aliases.ts";
import { ownModule } from "../../load/compile.ts";
import { decodeSaved } from "../../text/decode.ts";
import { findModule } from "../../text/module-path.ts";
import { shortPath } from "../../text/site.ts";
import { isSecret } from "./secrets.ts";

export const HOW_TO_INCLUDE = "name it with pack --include or deploy.include";

/** Where `node_modules` has a package for a file or folder: the link's own path. */
export function installedFor(from: string, name: string): string | undefined {
  return [...ancestors(join(from, "x"))]
    .map((folder) => join(folder, "node_modules", name))
    .find((path) => existsSync(join(path, "package.json")));
}

/** The user's own files that some files import, at any depth, and the packages that those use. */
export class Code {
  readonly files = new Set<string>();
  /** The real folder of each package, by the folder and the name that it is imported under. */
  readonly links = new Map<string, Map<string, string>>();
  /** The real file behind each path that leads through a symbolic link. */
  readonly aliases = new Map<string, string>();
  /** The secrets within installed packages that were left out. */
  readonly withheldFromPackages = new Set<string>();
  /** The packages that are imported, and not installed. */
  readonly absent = new Set<string>();
  /** The secrets that were left out. */
  readonly withheld = new Set<string>();
  /** The strings of each module that knows its own place, and so can find files from there. */
  readonly strings = new Map<string, readonly string[]>();
  usesTables = false;
  readonly #project: string;
  readonly #allowed: ReadonlySet<string>;
  readonly #warn: (message: string) => void;

  /** The files in `allowed` are taken even if they look like secrets. */
  constructor(project: string, allowed: readonly string[], warn: (message: string) => void) {
    this.#project = project;
    this.#allowed = new Set(allowed.map((path) => realpathSync(path)));
    this.#warn = warn;
  }

  async add(path: string): Promise<void> {
    const file = realpathSync(path);
    if (file !== path && !path.includes("/node_modules/")) this.aliases.set(path, file);
    if (this.files.has(file) || this.withheld.has(file)) return;
    if (!this.#allowed.has(file) && isSecret(file, relative(this.#project, path))) {
      this.withheld.add(file);
      return this.#warn(`${shortPath(path)} may be a secret, and is not packed. To pack it anyway, ${HOW_TO_INCLUDE}`);
    }
    this.files.add(file);
    if (!CODE.test(file)) return;
    const text = decodeSaved(readFileSync(file));
    const { imports = [], strings = [] } = syntaxOfFile(file, text) ?? {};
    if (/\bimport\.meta\b|\b__(dir|file)name\b/.test(text)) this.strings.set(file, strings);
    for (const what of imports) {
      if (what === "computed")
        this.#warn(
          `${shortPath(file)} imports a module whose name is computed. If it is not packed, ${HOW_TO_INCLUDE}`,
        );
      else if ("pattern" in what) for (const match of codeFiles(what.pattern, dirname(file))) await this.add(match);
      else await this.addImport(what.specifier, file);
    }
  }

  async addImport(specifier: string, from: string): Promise<void> {
    this.usesTables ||= specifier.startsWith("headrace/");
    if (isBuiltin(specifier) || ownModule(specifier)) return;
    const name = /^(@[^/]+\/)?[^./#][^/]*/.exec(specifier)?.[0];
    const folder = name === undefined ? undefined : this.link(dirname(from), name);
    if (folder !== undefined) {
      // A package that is linked in is the user's own code, and which of its files an import means is its own affair.
      if (!packageOf(folder)) for (const file of linkedFiles(folder)) await this.add(file);
      return;
    }
    const mapped = specifier.startsWith("#") ? subpathImport(specifier, from) : undefined;
    const file =
      mapped ??
      (name === undefined ? findModule(resolve(dirname(from), specifier)) : undefined) ??
      (await throughTsconfig(specifier, from));
    if (file === undefined && name !== undefined) this.absent.add(name);
    if (file !== undefined && !packageOf(file)) await this.add(file);
  }

  /** Gives the package's real folder, if it is installed. */
  link(from: string, name: string): string | undefined {
    const installed = name === "headrace" ? undefined : installedFor(from, name);
    if (installed === undefined) return undefined;
    const folder = realpathSync(installed);
    this.links.set(from, (this.links.get(from) ?? new Map()).set(name, folder));
    return folder;
  }
}

/** Its JSON is among them, since a key counts that if the package is imported as a step runs. */
function linkedFiles(folder: string): string[] {
  return codeFiles("**", folder).filter((file) => !/\.(test|spec)\.\w+$|\/package-lock\.json$/.test(file));
}
