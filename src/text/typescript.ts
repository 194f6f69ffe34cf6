import { UserError } from "./errors.ts";
import { requirePackage } from "./packages.ts";
import { excerpt, formatPosition } from "./site.ts";

export interface Transpiled {
  readonly code: string;
  /** A source map, as JSON. */
  readonly map: string;
}

export function isTypeScript(path: string): boolean {
  return /\.[cm]?ts$/.test(path);
}

/**
 * Turns TypeScript into JavaScript. Keys are made from this output, which is why the transpiler is one that renames
 * and folds nothing, is given no target to lower to, and is pinned to one version.
 */
export function transpile(file: string, source: string): Transpiled {
  const { transformSync } = requirePackage<typeof import("oxc-transform")>("oxc-transform");
  const { code, map, errors } = transformSync(file, source, { sourcemap: true });
  const error = errors.find(({ severity }) => severity === "Error");
  if (!error) return { code, map: JSON.stringify({ ...map, sourcesContent: undefined }) };

  const lines = Buffer.from(source)
    .subarray(0, error.labels.at(-1)?.start ?? 0)
    .toString()
    .split(/\r\n|\r|\n/);
  const position = { file, line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
  throw new UserError(error.message, {
    place: formatPosition(position),
    hint: [excerpt(source, position.line, position.column), error.helpMessage].filter(Boolean).join("\n"),
  });
}
