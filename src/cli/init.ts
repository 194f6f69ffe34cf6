import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { inPlainWords, UserError } from "../text/errors.ts";
import { shellQuote } from "../text/shell-quote.ts";
import { answer } from "./output.ts";

const FILES: Readonly<Record<string, string>> = {
  "pipeline.ts": `import { command, glob, param, sh, step } from "headrace";

// One command for each file. Add or edit a file, and only its command runs.
const counts = glob("notes/*.txt").each((note) => command("count", { run: sh\`wc -w < \${note}\` }));

// Exported steps are the targets. This one's value lands in results/summary.json.
export const summary = step("summary", {
  inputs: { counts, wordsPerMinute: param("speed", 200) },
  run: async ({ counts, wordsPerMinute }) => {
    let words = 0;
    for (const count of counts) words += Number(await count.text());
    return { notes: counts.length, words, secondsToRead: (60 * words) / wordsPerMinute };
  },
});
`,
  "notes/monday.txt": "Sampled the upper stream at dawn. The water was clear and cold.\n",
  "notes/tuesday.txt": "Rain all night, so the lower stream ran brown.\n",
};

export function initVerb(folder: string): void {
  const taken = Object.keys(FILES).find((name) => existsSync(join(folder, name)));
  if (taken !== undefined) {
    throw new UserError(`${join(folder, taken)} exists already, so nothing was written`, {
      hint: "Name a new folder, as in: headrace init demo",
    });
  }
  for (const [name, text] of Object.entries(FILES)) {
    const path = join(folder, name);
    try {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text, { flag: "wx" });
    } catch (error) {
      throw inPlainWords(error, `write ${path}`);
    }
    answer(`wrote ${path}`);
  }
  answer(`Run it with: headrace run${folder === "." ? "" : ` ${shellQuote(join(folder, "pipeline.ts"))}`}`);
}
