import { findModule } from "../text/module-path.ts";

/** The file that `paths` in the nearest `tsconfig.json` makes of an import. */
export async function throughTsconfig(specifier: string, parent: string): Promise<string | undefined> {
  const { createPathsMatcher, getTsconfig } = await import("get-tsconfig");
  const config = getTsconfig(parent);
  const candidates = (config && createPathsMatcher(config)?.(specifier)) || [];
  return candidates.map(findModule).find((file) => file !== undefined);
}
