// Module hooks, which Node runs on a thread of their own.
// On this thread Node 22 can `require` an ES module only if it has been imported.
import "oxc-transform";
import { readFileSync } from "node:fs";
import type { InitializeHook, LoadHook, ResolveHook } from "node:module";
import { basename, dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { MessagePort } from "node:worker_threads";
import { codeOf, UserError } from "../text/errors.ts";
import { findModule } from "../text/module-path.ts";
import { isOwnCode, shortPath } from "../text/site.ts";
import { nearestFile } from "../text/suggest.ts";
import { isTypeScript } from "../text/typescript.ts";
import { throughTsconfig } from "./aliases.ts";
import { compile, ownModule } from "./compile.ts";

let loads: MessagePort | undefined;

/** The port gets the path of each of the user's files that is loaded. */
export const initialize: InitializeHook<MessagePort> = (port) => {
  loads = port;
};

function usersFile(url: string | undefined): string | undefined {
  const file = url?.startsWith("file:") ? fileURLToPath(url) : undefined;
  return file === undefined || isOwnCode(file) || file.includes("/node_modules/") ? undefined : file;
}

function notFound(specifier: string, parent: string, path: string | undefined): UserError {
  const lines = readFileSync(parent, "utf8").split("\n");
  const line = lines.findIndex((text) => text.includes(`"${specifier}"`) || text.includes(`'${specifier}'`)) + 1;
  const near = path && (nearestFile(path) ?? nearestFile(`${path.replace(/\.js$/, "")}.ts`));
  return new UserError(`cannot find "${specifier}"`, {
    place: `${shortPath(parent)}${line > 0 ? `:${line}` : ""}`,
    hint: near
      ? `Did you mean "${specifier.slice(0, -basename(specifier).length)}${near}"?`
      : path
        ? `There is no ${shortPath(path)}.`
        : "If it is a package, install it with npm install.",
  });
}

export const resolve: ResolveHook = async (specifier, context, next) => {
  const own = ownModule(specifier);
  if (own) return { url: pathToFileURL(own).href, format: "module", shortCircuit: true };
  const parent = usersFile(context.parentURL);
  if (parent === undefined) return next(specifier, context);

  const path = /^\.\.?(\/|$)/.test(specifier) ? join(dirname(parent), specifier) : undefined;
  const found = path && findModule(path);
  let resolved: Awaited<ReturnType<ResolveHook>>;
  try {
    resolved = await next(found ? pathToFileURL(found).href : specifier, context);
  } catch (error) {
    if (codeOf(error) !== "ERR_MODULE_NOT_FOUND") throw error;
    const aliased = path ? undefined : await throughTsconfig(specifier, parent);
    // A watcher must learn of a file that is not there yet, too.
    if (path) for (const candidate of [path, `${path.replace(/\.js$/, "")}.ts`]) loads?.postMessage(candidate);
    if (aliased === undefined) throw notFound(specifier, parent, path);
    resolved = await next(pathToFileURL(aliased).href, context);
  }
  return resolved.url.endsWith(".json") ? { ...resolved, importAttributes: { type: "json" } } : resolved;
};

export const load: LoadHook = async (url, context, next) => {
  const file = usersFile(url) ?? (url.startsWith("file:") && isTypeScript(url) ? fileURLToPath(url) : undefined);
  if (file === undefined) return next(url, context);
  loads?.postMessage(file);
  if (!/\.([cm]?ts|m?js)$/.test(file)) return next(url, context);
  const { source, isModule } = compile(file);
  if (isModule) return { format: "module", source, shortCircuit: true };
  // With no source, Node hands the file to its CommonJS loader.
  return isTypeScript(file) ? { format: "commonjs", shortCircuit: true } : next(url, context);
};
