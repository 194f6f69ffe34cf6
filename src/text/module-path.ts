import { statSync } from "node:fs";

const EXTENSIONS = [".ts", ".mts", ".js", ".mjs", ".cjs", ".json"];

/** The file that an import of `path` means, under TypeScript's rules: `x.js` may be `x.ts`, and `x` may be either. */
export function findModule(path: string): string | undefined {
  const candidates = [
    // The source comes first: a compiled copy beside it may be older.
    path.replace(/\.([cm]?)js$/, ".$1ts"),
    path,
    ...EXTENSIONS.map((extension) => path + extension),
    ...EXTENSIONS.map((extension) => `${path}/index${extension}`),
  ];
  return candidates.find((candidate) => {
    try {
      return statSync(candidate).isFile();
    } catch {
      return false;
    }
  });
}
