// What a pack starts if it holds a program of the user's own, and not a pipeline.
import Module from "node:module";
import { pathToFileURL } from "node:url";
import { compile } from "../../load/compile.ts";
import { installLoader } from "../../load/loader.ts";
import { PACKED_FILE } from "../../text/packed.ts";

export async function main(): Promise<void> {
  process.argv[1] = PACKED_FILE as string;
  installLoader();
  // Only so is `require.main` the program.
  if (!compile(process.argv[1]).isModule) Module.runMain(process.argv[1]);
  else await import(pathToFileURL(process.argv[1]).href);
}
