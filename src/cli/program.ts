import type * as commander from "commander";
import { UserError } from "../text/errors.ts";
import { requirePackage } from "../text/packages.ts";
import { ownFile } from "../text/site.ts";
import { EXIT, exit, printError } from "./output.ts";
import { declareVerbs } from "./verbs.ts";

const { Command, CommanderError } = requirePackage<typeof commander>("commander");

export async function main(): Promise<never> {
  const { version } = requirePackage<{ version: string }>(ownFile("../package.json"));
  let status: number = EXIT.done;

  const program = new Command("headrace")
    .description("Runs data pipelines, and never computes the same thing twice.")
    .version(version)
    .exitOverride();
  declareVerbs(program, (given) => {
    status = given;
  });

  try {
    await program.parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) status = error.exitCode === 0 ? EXIT.done : EXIT.wrongCall;
    else {
      printError(error, process.argv.includes("--json"));
      status = error instanceof UserError ? EXIT.wrongCall : EXIT.failed;
    }
  }
  return exit(status);
}
