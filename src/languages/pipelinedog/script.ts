import type { FilledStep } from "./commands.ts";

function commentLines(heading: string, text: string | undefined): string[] {
  return text === undefined ? [] : text.split(/[\r\n]+/).map((line, i) => `# ${i === 0 ? `${heading}: ` : ""}${line}`);
}

/** A bash script of all the commands, as the original tool wrote. */
export function bashScriptOf(steps: readonly FilledStep[]): string {
  const sections = steps.map(({ id, stage, name, comment, commands }, i) => {
    const heading = [`# Step ${id}`, ...commentLines("Name", name), ...commentLines("Comment", comment)];
    const ending = steps[i + 1]?.stage === stage ? [] : ["wait"];
    return [...heading, ...commands.map(({ text }) => text), ...ending].join("\n");
  });
  return `#!/bin/bash\n\n${sections.join("\n\n")}\n`;
}
