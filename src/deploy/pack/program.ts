// What a pack starts if it holds a program of the user's own, and not a pipeline.
import { pathToFileURL } from "node:url";
import { installLoader } from "../../load/loader.ts";
import { PACKED_FILE } from "../../text/packed.ts";

export async function main(): Promise<void> {
  process.argv[1] = PACKED_FILE as string;
  installLoader();
  await import(pathToFileURL(process.argv[1]).href);
}
