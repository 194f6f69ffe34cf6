import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { readProject } from "../languages/pipelinedog/commands.ts";
import { bashScriptOf } from "../languages/pipelinedog/script.ts";
import { declaredParams } from "../steps/param.ts";
import { inPlainWords, UserError } from "../text/errors.ts";
import { suggest } from "../text/suggest.ts";
import { counted } from "../text/units.ts";
import type { PipelineFlags } from "./arguments.ts";
import { printable, remark, warningText, writeOut } from "./output.ts";

export interface ScriptFlags extends Omit<PipelineFlags, "store"> {
  readonly project?: string;
  readonly output: string;
}

export function scriptVerb(
  argument: string | undefined,
  { project = argument, list = [], param = {}, output }: ScriptFlags,
): void {
  if (project === undefined)
    throw new UserError("script needs a project", { hint: "Write: headrace script -p PROJECT -l LIST" });
  const { steps, warnings, lists } = readProject(resolve(project), { params: param, lists: list });
  const unknown = Object.keys(param).find((name) => !declaredParams.has(name));
  if (unknown !== undefined)
    throw new UserError(`there is no param "${unknown}"`, { hint: suggest(unknown, declaredParams) });
  for (const warning of warnings) remark(warningText(warning));
  const script = bashScriptOf(steps);
  if (output === "-") return void writeOut(script);
  if ([resolve(project), ...lists].includes(resolve(output))) {
    throw new UserError(`${output} is one of the project's own files`, { hint: "Give another name with -o." });
  }
  try {
    writeFileSync(output, script, { mode: 0o755 });
  } catch (error) {
    const plain = inPlainWords(error, `write ${output}`);
    throw plain === error
      ? new UserError(`cannot write ${output}: its folder is not there`, { hint: "Make it first.", cause: error })
      : plain;
  }
  remark(
    `wrote ${printable(output)}: ${counted(
      steps.reduce((sum, step) => sum + step.commands.length, 0),
      "command",
    )}`,
  );
}
