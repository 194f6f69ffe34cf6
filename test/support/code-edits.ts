/*
 * Each case is a module whose default export is called by a step, with the files that it needs and one edit. `before`
 * and `after` are the step's values. With no `after`, the edit must rerun nothing. `reason` is what the CLI says of it.
 */

const pkg = (name, fields, files) => ({
  [`/node_modules/${name}/package.json`]: JSON.stringify({ name, version: "1.0.0", ...fields }),
  ...Object.fromEntries(Object.entries(files).map(([path, text]) => [`/node_modules/${name}/${path}`, text])),
});

const one = (main, from, to, extra = {}) => ({ main, edit: ["main.js", from, to], before: 1, after: 2, ...extra });
const inLib = (main, lib, extra = {}) => ({
  ...one(main, "", "", extra),
  files: { "lib.js": lib, ...extra.files },
  edit: ["lib.js", "1", "2"],
});
const bump = (main, extra) => one(main, "1", "2", extra);
const harmless = (main, from, to, extra = {}) => ({ ...one(main, from, to, extra), after: undefined });

export const CASES = {
  body: bump("export default () => 1;"),
  deepHelper: inLib(
    'import { a } from "./a.js"; export default () => a();',
    "export function tokenize() { return 1; }",
    {
      files: { "a.js": 'import { tokenize } from "./lib.js"; const b = () => tokenize(); export const a = () => b();' },
      reason: "code changed: tokenize in deepHelper/lib.js",
    },
  ),
  reExport: inLib('import { g } from "./index.js"; export default () => g();', "export const f = () => 1;", {
    files: { "index.js": 'export * from "./named.js";', "named.js": 'export { f as g } from "./lib.js";' },
  }),
  namespace: inLib('import * as lib from "./lib.js"; export default () => lib.f();', "export const f = () => 1;"),
  computedMember: inLib(
    'import * as lib from "./lib.js"; export default (name = "f") => lib[name]();',
    "export const f = () => 1;",
  ),
  mutualRecursion: bump(
    "const odd = (n) => (n ? even(--n) : 1); const even = (n) => (n ? odd(--n) : 0); export default () => even(3);",
  ),
  inheritedMethod: inLib(
    'import { Base } from "./lib.js"; class Child extends Base {} export default () => new Child().f();',
    "export class Base { f() { return 1; } }",
  ),
  getter: bump("const it = { get n() { return 1; } }; export default () => it.n;"),
  instance: bump(
    "class Box { constructor(n) { this.n = n; } get() { return this.n; } } const box = new Box(1); export default () => box.get();",
  ),
  privateField: bump(
    "class Box { #n; constructor(n) { this.#n = n; } get n() { return this.#n; } } const box = new Box(1); export default () => box.n;",
  ),
  staticPrivate: bump(
    "class A { static #n; static set(n) { A.#n = n; } static get() { return A.#n; } } A.set(1); export default () => A.get();",
  ),
  fieldArrow: bump(
    "class A { get = () => this.n; constructor(n) { this.n = n; } } const a = new A(1); export default () => a.get();",
  ),
  mixin: bump("class A {} Object.assign(A.prototype, { f: () => 1 }); export default () => new A().f();"),
  thisMethod: bump("const it = { n: 1, get() { return this.n; } }; export default () => it.get();"),
  lookupTable: bump('const TABLE = new Map([["a", { n: 1 }]]); export default () => TABLE.get("a").n;', {
    reason: "code changed: TABLE in lookupTable/main.js",
  }),
  tableOfFunctions: bump('const steps = { a: () => 1 }; export default (key = "a") => steps[key]();'),
  typedArray: bump("const weights = new Float64Array([1]); export default () => weights[0];"),
  cycle: bump("const ring = { n: 1 }; ring.next = [ring]; export default () => ring.next[0].n;"),
  enum: {
    ...bump("import { Level } from './lib.ts'; export default () => Level.Low;"),
    files: { "lib.ts": "export enum Level { Low = 1 }" },
    edit: ["lib.ts", "1", "2"],
    typescript: true,
  },
  regExp: one('const WORD = /a/g; export default () => "aA".match(WORD).length;', "/a/g", "/a/gi"),
  defaultArgument: bump("const N = 1; const f = (n = N) => n; export default () => f();"),
  bound: bump("const f = function (n) { return n + this.m; }.bind({ m: 0 }, 1); export default () => f();"),
  wrapped: bump("const logged = (f) => (...args) => f(...args); const g = logged(() => 1); export default () => g();"),
  promisified: bump(
    'import { promisify } from "node:util"; const f = promisify((done) => done(null, 1)); export default () => f();',
  ),
  wrappedByPackage: bump('import memoize from "memoize"; const f = memoize(() => 1); export default () => f();', {
    files: pkg("memoize", {}, { "index.js": "module.exports = (f) => { let v; return () => (v ??= f()); };" }),
  }),
  factoryArgument: bump("const make = (n) => () => n; export default make(1);"),
  proxy: bump("const it = new Proxy({}, { get: () => 1 }); export default () => it.n;"),
  promise: bump("const ready = Promise.resolve(1); export default () => ready;"),
  userGlobal: bump("globalThis.SETTING = 1; export default () => SETTING;"),
  builtIn: one(
    'import { gzipSync as pack } from "node:zlib"; export default () => (pack("")[0] === 31 ? 1 : 2);',
    "gzipSync",
    "deflateSync",
  ),
  computedAtLoad: bump("const table = [0, 0].map(() => 1); export default () => table[0];"),
  readAtLoad: {
    ...bump(
      'import { readFileSync } from "node:fs"; const n = Number(readFileSync(new URL("n.txt", import.meta.url))); export default () => n;',
    ),
    files: { "n.txt": "1" },
    edit: ["n.txt", "1", "2"],
  },
  env: {
    ...bump("const read = () => process.env.DEPTH; export default () => Number(read());"),
    env: "DEPTH",
    edit: undefined,
    reason: "env DEPTH changed",
  },
  envImported: {
    ...bump('import { env } from "node:process"; export default () => { const { WIDTH } = env; return +WIDTH; };'),
    env: "WIDTH",
    edit: undefined,
  },
  envByName: {
    ...bump('const NAME = "HEIGHT"; export default () => +process.env[NAME];'),
    env: "HEIGHT",
    edit: undefined,
  },
  dynamicImport: inLib('export default async () => (await import("./lazy.js")).n;', "export const n = 1;", {
    files: { "lazy.js": 'export { n } from "./lib.js";' },
    reason: "code changed: dynamicImport/lib.js",
  }),
  lazyEnv: {
    ...bump('export default async () => (await import("./lazy.js")).n;'),
    files: { "lazy.js": 'import { env } from "node:process"; export const n = +env.LAZY;' },
    env: "LAZY",
    edit: undefined,
  },
  envThroughParameter: {
    ...bump("const get = (p) => +p.env.PASSED; export default () => get(process);"),
    env: "PASSED",
    edit: undefined,
  },
  lazyTable: {
    ...bump('export default async () => (await import("./lazy.js")).n;'),
    files: {
      "lazy.js":
        'import { readFileSync } from "node:fs"; import { join } from "node:path"; import { fileURLToPath } from "node:url"; const load = () => +readFileSync(join(fileURLToPath(import.meta.url), "..", "data", "n.txt")); export const n = load();',
      "data/n.txt": "1",
    },
    edit: ["data/n.txt", "1", "2"],
  },
  required: {
    ...bump(
      'import { createRequire } from "node:module"; export default () => createRequire(import.meta.url)("./lib.cjs");',
    ),
    files: { "lib.cjs": "module.exports = 1;" },
    edit: ["lib.cjs", "1", "2"],
  },
  mapProperty: bump("const table = Object.assign(new Map(), { fallback: 1 }); export default () => table.fallback;"),
  hiddenGlobal: bump(
    'Object.defineProperty(globalThis, "HIDDEN", { value: { n: 1 } }); export default () => HIDDEN.n;',
  ),
  packageVersion: {
    ...bump('import { f } from "esm-package"; export default () => f();'),
    files: pkg(
      "esm-package",
      { type: "module", exports: "./index.js" },
      {
        "index.js":
          'import { createRequire as r } from "node:module"; const n = +r(import.meta.url)("./package.json").version[0]; export const f = () => n;',
      },
    ),
    edit: ["/node_modules/esm-package/package.json", "1.0.0", "2.0.0"],
    reason: "code changed: package esm-package",
  },
  commonJsPackageVersion: {
    ...bump('import it from "cjs-package"; export default () => it.f();'),
    files: pkg(
      "cjs-package",
      {},
      { "index.js": 'const n = +require("./package.json").version[0]; exports.f = () => n;' },
    ),
    edit: ["/node_modules/cjs-package/package.json", "1.0.0", "2.0.0"],
  },
  linkedPackage: {
    ...bump('import { f } from "linked"; export default () => f();'),
    files: {
      "/packages/linked/package.json":
        '{ "name": "linked", "version": "0.0.0", "type": "module", "exports": "./index.js" }',
      "/packages/linked/index.js": "const n = () => 1; export const f = () => n();",
    },
    edit: ["/packages/linked/index.js", "1", "2"],
    reason: "code changed: n in packages/linked/index.js",
  },
  mapFunction: bump("const f = () => 1; export default f;", {
    build: (name) => `step("${name}", { inputs: { n: all([]).map(() => ${name}()) }, run: ({ n }) => n })`,
    reason: "code changed: f in mapFunction/main.js",
  }),
  format: bump("const f = () => 1; export default f;", {
    build: (name) =>
      `step("${name}", { format: { suffix: "", encode: String, decode: () => ${name}() }, run: () => 0 })`,
    reason: "code changed: f in format/main.js",
  }),
  insideEach: bump("const f = () => 1; export default f;", {
    build: (name) => `all([0]).flatMap(([zero]) => step("${name}", { run: () => zero + ${name}() }))`,
    reason: "code changed: f in insideEach/main.js",
  }),

  comment: harmless(
    "const f = () => { return 1; }; export default () => f();",
    "{ return",
    "{ // why\n /* so */ return",
  ),
  layout: harmless(
    "const f = (a) => { if (a) { return 0; } return 1; }; export default () => f();",
    "(a) => { if (a) { return 0; }",
    "a=>{\n\tif((a)){return 0};\n",
  ),
  braces: harmless(
    "const f = (a) => { if (a) return 0; return 1; }; export default () => f();",
    "return 0;",
    "{ return 0; }",
  ),
  quotes: harmless('const f = () => ({ "a": "x" }).a.length; export default () => f();', '"a": "x"', "a: 'x'"),
  crlf: harmless("const f = () => `\n`.length;\nexport default () => f();", "`\n`.length;\n", "`\r\n`.length;\r\n"),
  annotations: {
    ...harmless("import { f } from './lib.ts'; export default () => f(1);"),
    files: { "lib.ts": "export const f = (n) => n;" },
    edit: ["lib.ts", "(n) => n", "<T,>(n: number): T => n! as T"],
    typescript: true,
  },
  neighbour: harmless(
    "const f = (n) => n; export const other = () => 0; export default () => f(1);",
    "export const other = () => 0;",
    "export const n = 5, other = () => n;",
  ),
  neighbourInNamespace: {
    ...harmless('import * as lib from "./lib.js"; export default () => lib.f();'),
    files: { "lib.js": "export const f = () => 1, g = () => 0;" },
    edit: ["lib.js", "0", "5"],
  },
  otherSetting: harmless("const config = { a: 1, b: 0 }; export default () => config.a;", "b: 0", "b: 5"),
  ownPath: harmless(
    'import { fileURLToPath } from "node:url"; const here = fileURLToPath(import.meta.url); export default () => +(here !== "");',
    "const here",
    "const  here",
  ),
};

const pathOf = (name, file) => (file.startsWith("/") ? file.slice(1) : `${name}/${file}`);

/** Writes some cases into a project, as a pipeline that exports one step for each. */
export function install(project, names, file) {
  for (const name of names) {
    const files = { "main.js": CASES[name].main, ...CASES[name].files };
    project.write(Object.fromEntries(Object.entries(files).map(([path, text]) => [pathOf(name, path), text])));
  }
  const call = (name) => `step("${name}", { run: () => ${name}() })`;
  const lines = names.map((name) => {
    const step = (CASES[name].build ?? call)(name).replace(`${name}()`, `_${name}()`);
    return `import _${name} from "./${name}/main.js";\nconst $${name} = ${step};\nexport { $${name} as ${name} };`;
  });
  project.write({
    [file]: `import { all, step } from "headrace";\n${lines.join("\n")}`,
    "package.json": '{ "type": "module" }',
  });
  project.link("node_modules/linked", "../packages/linked");
}

/** Makes a case's edit, in files or in `env`, and returns what undoes it. */
export function applyEdit(project, name, env) {
  const { edit, env: variable } = CASES[name];
  if (variable) {
    env[variable] = "2";
    return () => Object.assign(env, { [variable]: "1" });
  }
  const path = pathOf(name, edit[0]);
  const original = project.read(path);
  project.edit(path, edit[1], edit[2]);
  return () => project.write({ [path]: original });
}

export const startingEnv = () =>
  Object.fromEntries(Object.values(CASES).flatMap(({ env }) => (env ? [[env, "1"]] : [])));

/** The values of some cases when `edited` are edited. */
export function expectedValues(names, edited) {
  return Object.fromEntries(
    names.map((name) => [name, (edited.includes(name) && CASES[name].after) || CASES[name].before]),
  );
}
