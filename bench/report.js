import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { openReport, startBrowser } from "../test/support/browser.js";
import { headrace, inFolder, median } from "./harness.js";

const STEPS = 10_000;
const FILES = {
  ...Object.fromEntries(Array.from({ length: STEPS }, (_, i) => [`in/${i}.txt`, `word ${i}\n`])),
  "pipeline.ts": `import { command, glob, sh, step } from "headrace";
    const counts = glob("in/*.txt").each((text) => command("count", { run: sh\`echo reading \${text} >&2; wc \${text}\` }));
    export const total = step("total", { inputs: { counts }, run: ({ counts }) => counts.length });`,
};

/** From the request for the page until a click on the fan-out has shown its table. Every step has a log and a result of its own. */
export async function* report() {
  yield* await inFolder(FILES, async (folder) => {
    const rows = [];
    for (const kind of ["cold", "cached"]) {
      await headrace(folder, ["run"]);
      const runs = join(folder, ".headrace/store/runs");
      const file = join(
        runs,
        readdirSync(runs)
          .filter((name) => name.endsWith(".html"))
          .sort()
          .at(-1),
      );
      const browser = await startBrowser();
      const times = [];
      for (let round = 0; round < 3; round++) {
        const { page } = await openReport(browser, pathToFileURL(file).href);
        await page.locator('.box[aria-label^="count"]').click();
        await page.locator(".back").waitFor();
        times.push(await page.evaluate(() => performance.now()));
        if (process.env.SCREENSHOTS)
          await page.screenshot({ path: join(process.env.SCREENSHOTS, `${kind}.png`), fullPage: true });
        await page.close();
      }
      await browser.close();
      rows.push([
        `The report of ${STEPS} commands, ${kind}`,
        `${(statSync(file).size / 1e6).toFixed(2)} MB, usable in ${(median(times) / 1000).toFixed(2)} s`,
      ]);
    }
    return rows;
  });
}
