import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { findModule } from "../../text/module-path.ts";
import { requirePackage } from "../../text/packages.ts";
import { isTypeScript, transpile } from "../../text/typescript.ts";
import { type Digest, digestBytes, digestOf } from "../digest.ts";
import { type Description, type Fact, unseen } from "./facts.ts";
import { type Package, packageOf } from "./origin.ts";
import type { Project } from "./project.ts";
import type { Import } from "./references.ts";
import { moduleSyntax, type Syntax } from "./syntax.ts";

export const CODE: RegExp = /\.[cm]?[jt]s$/;
/** A larger file is data for a step, not a table that a module reads as it loads. */
const LARGEST_TABLE = 64 << 20;

export function packageFact({ name, version }: Package): Fact {
  return { kind: "code", name: `package ${name}`, digest: digestOf("version", version) };
}

export function* ancestors(path: string): Generator<string> {
  for (let folder = path; folder !== dirname(folder); ) {
    folder = dirname(folder);
    yield folder;
  }
}

export function codeFiles(pattern: string, cwd: string): string[] {
  const { globSync } = requirePackage<typeof import("tinyglobby")>("tinyglobby");
  const files = globSync(pattern, { cwd, absolute: true, ignore: ["**/node_modules/**", "**/*.d.ts"] });
  return files.filter((file) => CODE.test(file) || file.endsWith(".json")).sort();
}

/** Modules that are not loaded yet have no values to read, so each counts whole, from its file, with its imports. */
export class Modules {
  readonly #project: Project;
  readonly #tokens = new Map<string, object>();
  readonly #describers = new WeakMap<object, () => Description>();
  readonly #parsed = new Map<string, { digest: Digest; syntax: Syntax | undefined }>();

  constructor(project: Project) {
    this.#project = project;
  }

  /** Describes an object that {@link imported} gave. */
  describe(token: object): Description | undefined {
    return this.#describers.get(token)?.();
  }

  #token(id: string, describe: () => Description): object {
    const token = this.#tokens.get(id) ?? {};
    this.#tokens.set(id, token);
    this.#describers.set(token, describe);
    return token;
  }

  /** An object that stands for what an import in the file `from` loads. */
  imported(what: Import, from: string | undefined): object {
    return this.#token(JSON.stringify([what, from]), () => {
      if (what === "computed") return unseen("a module whose name is computed");
      const base = from ?? join(this.#project.root, "unknown");
      if ("pattern" in what) return this.#files(codeFiles(what.pattern, dirname(base)));
      return this.#resolve(what.specifier, base) ?? unseen(`the module "${what.specifier}"`);
    });
  }

  #files(paths: readonly string[]): Description {
    return { items: ["modules", ...paths.map((path) => this.#token(path, () => this.#describeFile(path)))] };
  }

  #resolve(specifier: string, from: string): Description | undefined {
    if (isBuiltin(specifier) || /^headrace(\/|$)/.test(specifier)) return { items: ["built in"] };
    if (/^(\.|\/|file:)/.test(specifier)) {
      // Vitest rewrites a specifier to start from its root, which is some folder above, or from /@fs.
      const path = specifier.startsWith("file:") ? fileURLToPath(specifier) : specifier.replace(/^\/@fs|\?.*/g, "");
      const rooted = path.startsWith("/") ? [...ancestors(from)].map((folder) => join(folder, path)) : [];
      const file = [resolve(dirname(from), path), ...rooted].map(findModule).find((found) => found !== undefined);
      return file === undefined ? undefined : this.#located(realpathSync(file), () => [realpathSync(file)]);
    }
    const mapped = specifier.startsWith("#") ? subpathImport(specifier, from) : undefined;
    if (mapped) return this.#resolve(mapped, from);
    const name = /^(@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? "";
    const folder = [...ancestors(from)].map((above) => join(above, "node_modules", name)).find(existsSync);
    return folder === undefined
      ? undefined
      : this.#located(realpathSync(folder), () => codeFiles("**", realpathSync(folder)));
  }

  #located(path: string, files: () => string[]): Description {
    const installed = packageOf(path);
    if (!installed) return this.#files(files());
    return { items: ["package", installed.name, installed.version], facts: [packageFact(installed)] };
  }

  #parse(path: string): { digest: Digest; syntax: Syntax | undefined } {
    let parsed = this.#parsed.get(path);
    if (!parsed) {
      const bytes = readFileSync(path);
      const syntax = CODE.test(path) ? syntaxOfFile(path, bytes.toString()) : undefined;
      parsed = { digest: syntax?.digest ?? digestBytes(bytes), syntax };
      this.#parsed.set(path, parsed);
    }
    return parsed;
  }

  /** Some files, with all the user's files that they import, each with the digest of what it says. */
  withImports(paths: Iterable<string>): Map<string, Digest> {
    const digests = new Map<string, Digest>();
    const pending = new Set(paths);
    for (const path of pending) {
      if (!existsSync(path)) continue;
      const { digest, syntax } = this.#parse(path);
      digests.set(path, digest);
      for (const what of syntax?.imports ?? []) {
        const isLocal = typeof what === "object" && "specifier" in what && what.specifier.startsWith(".");
        const file = isLocal && findModule(resolve(dirname(path), what.specifier));
        if (file) pending.add(file);
      }
    }
    return digests;
  }

  #describeFile(path: string): Description {
    const modified = statSync(path).mtimeMs;
    const { digest, syntax } = this.#parse(path);
    const items: unknown[] = ["module", digest];
    const facts: Fact[] = [
      { kind: "code", name: this.#project.nameOf(path), digest },
      { kind: "unloaded", path, modified },
    ];
    for (const what of syntax?.imports ?? []) items.push(this.imported(what, path));
    for (const name of syntax?.variables ?? []) facts.push({ kind: "env", name });
    const usesWholeEnv = syntax?.references.some((use) => use.name === "process" && use.path.join() === "env");
    if (usesWholeEnv) items.push(process.env);

    // What it reads as it loads can only be guessed from its strings. With no guess at all, the user is told.
    const readsFiles = syntax?.imports.some(
      (what) => typeof what === "object" && "specifier" in what && /^(node:)?fs\b/.test(what.specifier),
    );
    if (syntax?.actsAtLoad && readsFiles) {
      const tables = tablesNamedBy(syntax.strings, dirname(path));
      items.push(...this.#files(tables).items);
      if (tables.length === 0)
        facts.push({ kind: "unseen", what: `what ${this.#project.nameOf(path)} may read as it loads` });
    }
    return { items, facts };
  }
}

export function subpathImport(specifier: string, from: string): string | undefined {
  try {
    return createRequire(from).resolve(specifier);
  } catch {
    return undefined;
  }
}

export function syntaxOfFile(path: string, text: string): Syntax | undefined {
  try {
    return moduleSyntax(isTypeScript(path) ? transpile(path, text).code : text);
  } catch {
    // The step will report the fault if it does load the file.
    return undefined;
  }
}

/** The files that some strings name, alone or a few in a row, from a module's folder or the working directory. */
function tablesNamedBy(strings: readonly string[], folder: string): string[] {
  const paths = strings.flatMap((_, i) => [1, 2, 3].map((length) => join(...strings.slice(i, i + length))));
  return [...new Set(paths.flatMap((path) => [join(folder, path), resolve(path)]))].filter(isTable);
}

function isTable(path: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isFile() && stats.size <= LARGEST_TABLE;
  } catch {
    return false;
  }
}
