import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { decodeSaved } from "../text/decode.ts";
import { ownFile } from "../text/site.ts";
import { isTypeScript, transpile } from "../text/typescript.ts";

export interface Compiled {
  readonly source: string;
  readonly isModule: boolean;
}

/** The global symbol under which each module lists itself, for code identity. */
export const ANNOUNCEMENTS = "headrace.modules";

const MODULE_SYNTAX = /^\s*(import\s*["'{*]|import\s+[\w$]+\s*(,|from\b)|export\s+[^=]|export\s*[{*])/m;

/** What a pipeline gets when it imports Headrace: the copy that is running, whichever the project has installed. */
export function ownModule(specifier: string): string | undefined {
  const subpath = /^headrace(|\/table|\/testing|\/client)$/.exec(specifier)?.[1];
  return subpath === undefined
    ? undefined
    : ownFile(`${subpath === "/client" ? "/server/client" : subpath}/index.direct.js`.slice(1));
}

/** A user's file as JavaScript. Its syntax says whether it is a module, whatever its project's `type` is. */
export function compile(file: string): Compiled {
  const text = decodeSaved(readFileSync(file), file);
  const announcement = `\n;globalThis[Symbol.for("${ANNOUNCEMENTS}")]?.push([() => {}, ${JSON.stringify(file)}]);`;
  if (!isTypeScript(file))
    return { source: text + announcement, isModule: file.endsWith(".mjs") || MODULE_SYNTAX.test(text) };
  const { code, map } = transpile(file, text);
  const isModule =
    file.endsWith(".mts") || MODULE_SYNTAX.test(code) || !/\b(module\.exports|exports\.|require\()/.test(code);
  const shim = isModule ? commonJsShim(file, code) : "";
  return {
    source: `${code}${shim}${announcement}\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(map).toString("base64")}`,
    isModule,
  };
}

/**
 * TypeScript in a CommonJS project mixes `import` with `require` and `__dirname`. These are supplied by an import,
 * which is hoisted, so it can stand last and move no line.
 */
function commonJsShim(file: string, code: string): string {
  const names = ["require", "__dirname", "__filename"].filter(
    (name) =>
      new RegExp(`(?<![\\w$.])${name}\\b`).test(code) &&
      !new RegExp(`^(export )?((const|let|var|function) ${name}\\b|import .*\\b${name}\\b.* from)`, "m").test(code),
  );
  if (names.length === 0) return "";
  const shim = `import { createRequire } from "node:module";
    export const __filename = ${JSON.stringify(file)}, __dirname = ${JSON.stringify(dirname(file))};
    export const require = createRequire(__filename);`;
  return `\nimport { ${names.join(", ")} } from "data:text/javascript,${encodeURIComponent(shim)}";`;
}
