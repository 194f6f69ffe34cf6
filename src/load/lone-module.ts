import { pathToFileURL } from "node:url";
import { Script } from "node:vm";
import { ownModule } from "./compile.ts";

/** The comments and the one-line imports that a module starts with. */
const HEAD = /^(?:\s*(?:\/\/.*|\/\*[\s\S]*?\*\/|import [^"'`;]* from "[^"]*";))*/;
const IMPORT = /(\bimport [^"'`;]* from )"([^"]*)";/g;

/**
 * A module that needs nothing but Headrace and Node, and never waits, with its imports resolved. Any other gives
 * nothing, and so does one that is only hard to judge.
 */
export function asLoneModule(source: string): string | undefined {
  const [head = ""] = HEAD.exec(source) ?? [];
  const body = source.slice(head.length);
  if (/\b(import|require)\b/.test(body)) return undefined;
  let isLone = true;
  const resolved = head.replace(IMPORT, (_, start: string, specifier: string) => {
    const own = ownModule(specifier);
    isLone &&= own !== undefined || (specifier.startsWith("node:") && specifier !== "node:module");
    return `${start}"${own ? pathToFileURL(own) : specifier}";`;
  });
  return isLone && isPlain(body) ? resolved + body : undefined;
}

/** In a static block, `await` and `export … from` are syntax errors. Nothing of it is run. */
function isPlain(body: string): boolean {
  try {
    new Script(`(class { static { ${body.replace(/^export (default )?/gm, "")}\n} })`);
    return true;
  } catch {
    return false;
  }
}
