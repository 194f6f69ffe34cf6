import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { isOwnCode } from "../text/site.ts";

/** Notes the paths that are read from now on, and `withLooks` those that are only looked at. What it gives ends that, and lists the user's own among them. */
export function noteReads(withLooks: boolean): () => string[] {
  let read: Set<string> | undefined = new Set();
  const wrap = (module: object, names: readonly string[], fallback?: string): void => {
    const functions = module as Record<string, (...args: unknown[]) => unknown>;
    for (const name of names) {
      const original = functions[name];
      functions[name] = (...args) => {
        const path = args[0] ?? fallback;
        if (typeof path === "string" || path instanceof URL)
          read?.add(String(path).startsWith("file:") ? fileURLToPath(path) : resolve(String(path)));
        return original?.apply(module, args);
      };
    }
  };
  // The wrappers stay in place. Keys name a built-in by where it is found, so they are the same with them as without.
  wrap(fs, [
    "readFileSync",
    "readFile",
    "openSync",
    "createReadStream",
    "readdirSync",
    ...(withLooks ? ["existsSync", "statSync"] : []),
  ]);
  wrap(process, ["loadEnvFile"], ".env");
  wrap(fs.promises, ["readFile", "readdir"]);
  syncBuiltinESMExports();
  return () => {
    const paths = [...(read ?? [])];
    read = undefined;
    return paths.filter((path) => !isOwnCode(path) && !/\/node_modules\/|^\/(proc|sys|dev)\//.test(path));
  };
}
