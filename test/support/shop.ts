import { IMPORTS, Project } from "./project.ts";

/** Text that would do harm wherever it was taken for markup. */
export const HOSTILE = '</script><img src=x onerror="window.hacked=1">"\\ &amp; $& `]; x -> y';
const PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==";

/** A small pipeline with one of everything that a report shows. The param `fail` breaks it, and `gate` holds it up. */
export function shop() {
  return new Project({
    "sales/mon day.txt": "3\n4\n",
    "sales/tue.txt": "5\n",
    "sales/wed.txt": "1\n",
    "pipeline.ts": `${IMPORTS}
      const HOSTILE = ${JSON.stringify(HOSTILE)};
      const sums = glob("sales/*.txt").each((day) => command("sum", { run: sh\`echo adding >&2; awk '{ n += $1 } END { print n }' \${day}\` }));
      const rate = step("rate", { cache: "ephemeral", inputs: { percent: param("percent", 20) }, run: ({ percent }) => percent / 100 });
      const taxOf = (sum, rate) => sum * rate;
      export const tax = step("tax", {
        description: HOSTILE,
        version: 3,
        inputs: { days: sums, rate },
        run: async ({ days, rate }) => taxOf((await Promise.all(days.map((day) => day.json()))).reduce((a, b) => a + b), rate),
      });
      export const chart = command(HOSTILE, {
        run: sh\`until test -e \${param("gate", "/")}; do sleep 0.02; done
          test \${param("fail", 0)} = 0 || { echo "it's broken:" \${HOSTILE} >&2; exit 3; }
          echo ${PIXEL} | base64 -d > plot.png; printf 'item,tax\\n"a, <b>",%s\\n' \${tax} > tax.csv\`,
        outputs: { plot: "plot.png", table: "tax.csv" },
      });`,
  });
}
