import { execFileSync } from "node:child_process";
import { renameSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { openReport, startBrowser } from "../support/browser.js";
import { awsEnv, startMoto } from "../support/moto.js";
import { IMPORTS, Project, until } from "../support/project.ts";
import { HOSTILE, shop } from "../support/shop.ts";

let browser;
beforeAll(async () => {
  browser = await startBrowser();
});
afterAll(() => browser.close());

async function open(url, options) {
  const { page, faults } = await openReport(browser, url, options);
  onTestFinished(() => page.close());
  const panel = page.locator("#panel");
  const box = (name) => page.locator(`.box[aria-label^="${name}"]`);
  return {
    page,
    faults,
    panel,
    box,
    shows: (text) => expect.poll(() => panel.innerText(), { timeout: 10_000 }).toMatch(text),
    /** The bytes behind a link in the panel, whether the browser shows or saves them. */
    async follow(name, within = panel) {
      const saved = page
        .waitForEvent("download")
        .then(async (download) => Buffer.concat(await (await download.createReadStream()).toArray()).toString());
      const shown = page.waitForURL(/\/(data|uploads|sales)\/|source\?/).then(
        () => page.innerText("body"),
        () => saved,
      );
      await within.getByRole("link", { name, exact: true }).first().click();
      const text = await Promise.any([saved, shown]);
      if (!page.url().includes("/runs/")) await page.goBack();
      return text;
    },
  };
}

test("a finished run shows each step's facts and previews, and its links lead to the bytes", async () => {
  const project = shop();
  await project.json();
  project.write({ "sales/tue.txt": "7\n" });
  const { page, faults, panel, box, shows, follow } = await open((await project.json()).report);
  expect(await box("sum").getAttribute("aria-label")).toBe("sum: 1 computed, 2 cached");
  expect(await box("rate").locator(".frame").getAttribute("stroke-dasharray")).not.toBe("none");
  expect(await page.locator(".edge text").allTextContents()).toContain("days");
  expect(await page.innerText("#timeline")).toMatch(/saved by the cache[\s\S]*Critical path: .*tax/);

  await box("tax").click();
  await shows(
    /input sum\[sales\/tue.txt\] changed[\s\S]*Computed by[\s\S]*percent = 20[\s\S]*Version\s+3[\s\S]*pipeline.ts:7/,
  );
  expect(await panel.innerText()).toContain(HOSTILE);
  await box("</script>").click();
  await shows(/item\s+tax\s+a, <b>\s+3/);
  expect(await panel.locator("img").evaluate((image) => image.naturalWidth)).toBe(1);
  expect([faults, await page.evaluate(() => window.hacked)]).toEqual([[], undefined]);

  await box("sum").click();
  await panel.getByRole("link", { name: "sales/mon day.txt" }).click();
  await shows(/cached[\s\S]*It ran because\s+first run[\s\S]*awk[\s\S]*adding/);
  expect([await follow("stdout"), await follow("sales/mon day.txt")]).toEqual(["7\n", "3\n4\n"]);
});

test("a table shows its columns, row count and first rows, as text", async () => {
  const project = new Project({
    "pipeline.ts": `import { fromRows } from "headrace/table";
      export const shops = fromRows([{ shop: ${JSON.stringify(HOSTILE)}, n: 7 }], { shop: "string", n: "int" }).store("shops");`,
  });
  const { page, faults, box, shows } = await open((await project.json()).report);
  await box("shops").click();
  await shows(/Table of 1 row[\s\S]*shop\s*string[\s\S]*n\s*int[\s\S]*7/i);
  expect([faults, await page.evaluate(() => window.hacked)]).toEqual([[], undefined]);
});

test("links hold when the store moves, with its project or alone", async () => {
  const [project, elsewhere] = [shop(), new Project()];
  const { run } = await project.json();
  const read = async (store) => {
    const { box, follow, page } = await open(pathToFileURL(`${store}/runs/${run}.html`).href);
    await page.fill("#search", "wed");
    await page.locator("tbody a", { hasText: "sum[" }).click();
    expect(await box("tax").getAttribute("class")).toContain("dim");
    return [await follow("stdout"), await follow("sales/wed.txt")];
  };
  renameSync(project.path(".headrace/store"), elsewhere.path("moved store"));
  expect(await read(elsewhere.path("moved store"))).toEqual(["1\n", "1\n"]);
  renameSync(elsewhere.path("moved store"), project.path(".headrace/store"));
  renameSync(project.root, elsewhere.path("project"));
  expect(await read(elsewhere.path("project/.headrace/store"))).toEqual(["1\n", "1\n"]);
});

test("a dry run shows what is missing in red, in the dark on a phone, and by keyboard", async () => {
  const { report } = await shop().json(["--dry-run"]);
  const { page, box, shows } = await open(report, { colorScheme: "dark", viewport: { width: 360, height: 700 } });
  expect(await box("sum").textContent()).toContain("3 missing");
  expect(
    await box("sum")
      .locator(".frame")
      .last()
      .evaluate((frame) => getComputedStyle(frame).stroke),
  ).toBe("rgb(255, 138, 128)");
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);

  const view = () => page.getAttribute("#scene", "transform");
  await page.focus("#graph");
  for (const key of ["+", "ArrowLeft"]) {
    const before = await view();
    await page.keyboard.press(key);
    expect(await view()).not.toBe(before);
  }
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await shows(/gate\s+param\s+Value/);
});

test("a failed run leads from its failure to the step", async () => {
  const { stdout } = await shop().cli(["run", "--json", "--param", "fail=1"]);
  const { page, shows, faults } = await open(JSON.parse(stdout).report);
  expect(await page.innerText("#failures")).toContain(`it's broken: ${HOSTILE}`);
  await page.getByText("Show it in the graph").click();
  await shows(/failed[\s\S]*exited with status 3/);
  expect(faults).toEqual([]);
});

test("a large fan-out is one box, which opens to a table", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}export const n = step("n", { inputs: { all: all([...Array(1500).keys()]).each((i) => step("square", { run: () => i * i })) }, run: () => 1 });`,
  });
  const { page, box, panel, shows } = await open((await project.json()).report);
  expect([await page.locator(".box").count(), await page.getAttribute("#data", "type")]).toEqual([
    2,
    "application/deflate",
  ]);
  await box("square").click();
  await shows(/100 of 1,500/);
  await page.locator("#filter").pressSequentially("1234");
  expect(await panel.locator("tbody a").allTextContents()).toEqual(["1234"]);
});

test("the live page changes as steps run, and its links work on S3", async () => {
  const moto = await startMoto();
  onTestFinished(moto.stop);
  const [project, bucket] = [shop(), await moto.bucket()];
  const { output, done } = project.start(
    ["run", "--ui", "--store", `s3://${bucket}/s`, "--param", `gate=${project.path("go")}`],
    { env: awsEnv(moto.url) },
  );
  await until(() => output.stderr.includes("live page"));
  const { page, box, follow, shows } = await open(/live page: (\S+)/.exec(output.stderr)[1]);
  await box("</script>").and(page.locator(".running")).waitFor();
  await box("tax").click();
  expect(await follow("value.json")).toContain("2.6");
  await box("</script>").click();
  project.write({ go: "" });
  await shows(/computed[\s\S]*item\s+tax/);
  expect(await page.innerText("h1")).toContain("finished");
  await page.close();
  expect((await done).status).toBe(0);
  const [key] = (await moto.keys(bucket, "s/runs/")).filter((name) => name.endsWith(".html"));
  expect((await moto.call("GET", `${bucket}/${key}`)).headers.get("content-type")).toContain("text/html");
});

test("a PipeScript's page links to both its scripts", async () => {
  const project = Project.example("pipescript");
  const { page, follow } = await open((await project.json()).report);
  expect(await follow("original script", page)).toBe(project.read("pipeline.pipe"));
  expect(await follow("portable script", page)).toContain("/uploads/tools.");
});

test("Graphviz and a browser read hostile names as text", async () => {
  const project = shop();
  const draw = async (format) => (await project.cli(["graph", "--format", format])).stdout;
  project.write({
    "dot.svg": execFileSync("dot", ["-Tsvg"], { input: await draw("dot") }),
    "own.svg": await draw("svg"),
  });
  const page = await browser.newPage();
  for (const name of ["dot.svg", "own.svg"]) {
    await page.goto(pathToFileURL(project.path(name)).href);
    expect(await page.evaluate(() => document.documentElement.textContent)).toContain(HOSTILE);
    expect(await page.locator("parsererror, img").count()).toBe(0);
  }
});
