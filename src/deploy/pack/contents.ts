import { existsSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { ancestors } from "../../keys/code/modules.ts";
import { packageOf } from "../../keys/code/origin.ts";
import { projectFolder } from "../../keys/code/project.ts";
import { isWithin } from "../../store/source-paths.ts";
import { UserError } from "../../text/errors.ts";
import { byCodePoint } from "../../text/order.ts";
import { IN_PACK } from "../../text/packed.ts";
import { OWN_FOLDER } from "../../text/site.ts";
import { suggest } from "../../text/suggest.ts";
import type { Code } from "./code.ts";
import { type Absent, dependenciesOf, filesOfPackage, manifestOf } from "./packages.ts";

/*
 * The user's files keep their places below `project/`, and each package stands whole in a folder of its own, with links
 * to the packages that it uses. So modules keep their names, and two versions of one package never meet.
 */

/** What only tables need. */
const FOR_TABLES = /^@(duckdb|grpc|uwdata)\//;

/** A file of a pack, with the file that it is read from or else its text. */
export type Member = { readonly path: string } & ({ readonly file: string } | { readonly text: string });

export interface Contents {
  /** The path of the pipeline's file. */
  readonly file: string;
  /** Each group is compressed by itself. */
  readonly groups: Member[][];
  /** From the path of each link to the path that it leads to. */
  readonly links: Map<string, string>;
  /** The packages that the host must have, each with the path that stands for it. */
  readonly provided: { readonly name: string; readonly version: string | undefined; readonly path: string }[];
}

class Layout {
  readonly groups: Member[][] = [];
  readonly links = new Map<string, string>();
  readonly provided: Contents["provided"] = [];
  readonly names = new Set<string>();
  readonly #places = new Map<string, string>();
  readonly #left: readonly string[];
  readonly #code: Code;

  constructor(provided: readonly string[], code: Code) {
    this.#left = provided;
    this.#code = code;
  }

  /** Lays out the package in a real folder, and all that it needs. It gives the package's path in the pack. */
  place(folder: string | Absent): string {
    const id = typeof folder === "string" ? folder : `${folder.name}@${folder.version}`;
    const known = this.#places.get(id);
    if (known !== undefined) return known;
    const { name, version } = typeof folder === "string" ? manifestOf(folder) : folder;
    const home = `packages/${this.#places.size}/node_modules`;
    const path = `${home}/${name}`;
    this.#places.set(id, path);
    this.names.add(name);
    // Some packages use one that they do not declare, and count on its being at the top.
    if (!this.links.has(`node_modules/${name}`)) this.links.set(`node_modules/${name}`, path);
    if (typeof folder !== "string" || this.#left.includes(name)) this.provided.push({ name, version, path });
    else {
      this.groups.push(
        filesOfPackage(folder, this.#code).map((file) => ({ path: `${path}/${file}`, file: join(folder, file) })),
      );
      for (const [alias, other] of dependenciesOf(folder, this.#left))
        this.links.set(`${alias === name ? `${path}/node_modules` : home}/${alias}`, this.place(other));
    }
    return path;
  }
}

/** Each `package.json` decides how the modules below it are read. A `tsconfig.json` goes with what it extends. */
async function settingsAbove(files: readonly string[], base: string): Promise<Map<string, string | undefined>> {
  const { parseTsconfig } = await import("get-tsconfig");
  const settings = new Map<string, string | undefined>();
  for (const folder of new Set(
    files.flatMap((file) => [...ancestors(file)].filter((above) => isWithin(above, [base]))),
  )) {
    if (existsSync(join(folder, "package.json"))) settings.set(join(folder, "package.json"), undefined);
    const tsconfig = join(folder, "tsconfig.json");
    const { baseUrl, paths } = (existsSync(tsconfig) && parseTsconfig(tsconfig).compilerOptions) || {};
    if (existsSync(tsconfig)) settings.set(tsconfig, JSON.stringify({ compilerOptions: { baseUrl, paths } }));
  }
  return settings;
}

export async function contentsOf(file: string, code: Code, provided: readonly string[]): Promise<Contents> {
  const project = projectFolder(dirname(file)) ?? dirname(file);
  const own = dirname(OWN_FOLDER);
  const declared =
    existsSync(join(project, "package.json")) && project !== own
      ? dependenciesOf(project, provided)
      : new Map<string, string | Absent>();
  for (const [name, folder] of declared) {
    if (typeof folder !== "string") continue;
    await code.addImport(name, join(project, "package.json"));
    code.usesTables ||= JSON.stringify(manifestOf(folder)).includes('"headrace":');
  }
  const files = [...code.files];
  const base =
    [...ancestors(join(project, "x"))].find((folder) => files.every((each) => isWithin(each, [folder]))) ?? "/";
  const pathOf = (real: string): string => join("project", relative(base, real));
  // Keys read a captured path from the project's folder, so that has to be found in the pack as it is here.
  const texts = new Map([
    [join(project, "package.json"), "{}" as string | undefined],
    ...(await settingsAbove([file, ...files], base)),
  ]);
  const mine = [...new Set([...files, ...texts.keys()])].sort(byCodePoint).map((real): Member => {
    const text = texts.get(real);
    return text === undefined ? { path: pathOf(real), file: real } : { path: pathOf(real), text };
  });

  const layout = new Layout(provided, code);
  for (const [path, real] of code.aliases)
    if (code.files.has(real) && isWithin(path, [base]) && !texts.has(path))
      layout.links.set(pathOf(path), pathOf(real));
  for (const [from, packages] of [...code.links].sort(([a], [b]) => byCodePoint(a, b))) {
    for (const [name, folder] of [...packages].sort(([a], [b]) => byCodePoint(a, b)))
      layout.links.set(
        `${pathOf(from)}/node_modules/${name}`,
        packageOf(folder) ? layout.place(folder) : pathOf(folder),
      );
  }
  for (const name of [...provided].sort(byCodePoint)) {
    const absent = declared.get(name) ?? (code.absent.has(name) ? { name, version: undefined } : undefined);
    if (typeof absent === "object") layout.links.set(`node_modules/${name}`, layout.place(absent));
  }
  const isNeeded = (name: string): boolean =>
    name in (manifestOf(own).dependencies ?? {}) &&
    (code.usesTables || provided.includes(name) || !FOR_TABLES.test(name));
  for (const [name, folder] of dependenciesOf(own, provided, isNeeded))
    layout.links.set(`${IN_PACK.own}/node_modules/${name}`, layout.place(folder));
  const unknown = provided.find((name) => !layout.names.has(name));
  if (unknown !== undefined) {
    const near = [...layout.names].find((name) => name.includes(unknown));
    throw new UserError(`the pipeline needs no package ${unknown}`, {
      hint: near ? `Did you mean "${near}"?` : suggest(unknown, layout.names),
    });
  }

  const headrace = ["package.json", ...filesOfPackage(own, code, "dist/")].map((path) => ({
    path: `${IN_PACK.own}/${path}`,
    file: join(own, path),
  }));
  const about = { path: IN_PACK.about, text: JSON.stringify({ file: pathOf(file) }) };
  // A file that was included from a package is in that package, if the pack has it.
  const isOwnPlace = (path: string): boolean =>
    ![...ancestors(`/${path}`)].some((folder) => layout.links.has(folder.slice(1)));
  return {
    file: pathOf(file),
    groups: [[about, ...mine.filter(({ path }) => isOwnPlace(path))], headrace, ...layout.groups],
    links: new Map([...layout.links].filter(([path]) => isOwnPlace(path))),
    provided: layout.provided,
  };
}
