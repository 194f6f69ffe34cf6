import { realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { Script } from "node:vm";
import { findModule } from "../text/module-path.ts";
import { isOwnCode } from "../text/site.ts";
import { compile, ownModule } from "./compile.ts";

/** The comments and the one-line imports that a module starts with. */
const HEAD = /^(?:\s*(?:\/\/.*|\/\*[\s\S]*?\*\/|import [^"'`;]* from "[^"]*";))*/;
/** Comments match too, so that an import within one is passed over. */
const IMPORT = /\/\/.*|\/\*[\s\S]*?\*\/|(import [^"'`;]* from )"([^"]*)";/g;

/**
 * A file and all that it imports, in the order in which they are to run, each with its imports resolved. There are none
 * unless all are TypeScript modules that need nothing but each other, Headrace and Node, have no cycle and never wait.
 * What is only hard to judge gives none, too. `onFile` hears of each file before it is read.
 */
export function plainModulesOf(entry: string, onFile: (file: string) => void): Map<string, string> | undefined {
  const sources = new Map<string, string>();
  const begun = new Set<string>();

  const add = (file: string): boolean => {
    if (begun.has(file) || !/\.m?ts$/.test(file)) return sources.has(file);
    begun.add(file);
    onFile(file);
    const { source, isModule } = compile(file);
    const [head = ""] = HEAD.exec(source) ?? [];
    const body = source.slice(head.length);
    let isPlain = isModule && !/\b(import|require)\b/.test(body) && isSelfContained(body);
    const resolved = head.replace(IMPORT, (line, start: string, specifier: string | undefined) => {
      if (!isPlain || specifier === undefined || (specifier.startsWith("node:") && specifier !== "node:module"))
        return line;
      const other = ownModule(specifier) ?? neighbour(file, specifier);
      isPlain = other !== undefined && (isOwnCode(other) || add(other));
      return `${start}"${other && pathToFileURL(other)}";`;
    });
    if (isPlain) sources.set(file, resolved + body);
    return isPlain;
  };
  return add(entry) ? sources : undefined;
}

function neighbour(file: string, specifier: string): string | undefined {
  const found = /^\.\.?\//.test(specifier) ? findModule(join(dirname(file), specifier)) : undefined;
  return found && realpathSync(found);
}

/** In a static block, `await` and `export … from` are syntax errors. Nothing of it is run. */
function isSelfContained(body: string): boolean {
  try {
    new Script(`(class { static { ${body.replace(/^export (default )?/gm, "")}\n} })`);
    return true;
  } catch {
    return false;
  }
}
