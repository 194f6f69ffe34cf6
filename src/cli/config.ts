import { ConfigFiles } from "../config/files.ts";
import { Resolver } from "../config/resolve.ts";
import { writeOut } from "./output.ts";

export function configVerb(file: string): void {
  const tree = new ConfigFiles().tree(file);
  writeOut(`${JSON.stringify(new Resolver(tree, process.env).valueOf(tree), undefined, 2)}\n`);
}
