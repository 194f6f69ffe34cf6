import { totalmem } from "node:os";
import { all, command, sh, step } from "headrace";
import { describe, expect, test } from "vitest";
import { fieldOf, having, isAlive, Project, until } from "./support/project.ts";

/** Steps that note how many of them, by weight, run at once. Their code is untracked, since it counts. */
function crowd(...needs) {
  const seen = { now: 0, peaks: [] };
  const steps = needs.map((options, i) =>
    step("member", {
      ...options,
      inputs: { i },
      trackCode: false,
      async run({ i }) {
        seen.now++;
        await new Promise((resolve) => setTimeout(resolve, 30));
        seen.peaks[i] = seen.now;
        await new Promise((resolve) => setTimeout(resolve, 5));
        seen.now--;
      },
    }),
  );
  return { seen, targets: { all: all(steps) } };
}

describe("room", () => {
  test("steps that fit do run at once", async () => {
    const project = new Project();
    const meet = (me, other) =>
      command(me, { run: sh`touch ${project.path(me)}; until test -e ${project.path(other)}; do sleep 0.01; done` });
    expect((await project.run({ a: meet("a", "b"), b: meet("b", "a") }, { jobs: 2 })).counts.ran).toBe(2);
  });

  test.each([
    ["jobs", {}, 3, 3],
    ["cpus", { cpus: 2 }, 5, 2],
    ["memory", { memory: Math.floor(Math.min(totalmem(), process.constrainedMemory() || Infinity) * 0.6) }, 8, 1],
  ])("%s bounds how many do", async (_, needs, jobs, most) => {
    const { seen, targets } = crowd(...Array(6).fill(needs));
    await new Project().run(targets, { jobs });
    expect(Math.max(...seen.peaks)).toBeLessThanOrEqual(most);
  });

  test.each([
    [{ cpus: 64 }, "member asks for 64 CPUs, but this run has 4, so it runs alone"],
    [{ memory: "900T" }, "member asks for 900 TiB of memory"],
  ])("a step that asks for more than there is runs alone, with a warning: %o", async (needs, warning) => {
    const project = new Project();
    const { seen, targets } = crowd({}, {}, needs, {}, {});
    await project.run(targets, { jobs: 4 });
    expect([seen.peaks[2], project.warnings]).toEqual([1, [expect.stringContaining(warning)]]);
  });
});

describe("failures", () => {
  /** `slow` is running when `bad` fails, and `good` could start only after that. */
  const pipeline = (project) => {
    const began = project.path("began");
    const bad = command("bad", { run: sh`until test -e ${began}; do sleep 0.01; done; exit 1` });
    const slow = command("slow", {
      run: sh`touch ${began}; until test -d ${project.path(".headrace/failed")}; do sleep 0.01; done`,
    });
    return { afterBad: command("afterBad", { run: ["cat", bad] }), good: command("good", { run: ["cat", slow] }) };
  };

  test("let running steps finish, and stop new ones from starting", async () => {
    const project = new Project();
    const result = await project.fail(pipeline(project));
    expect(fieldOf("status", result)).toEqual({ bad: "failed", afterBad: "skipped", slow: "ran", good: "skipped" });
  });

  test("stop only their consumers with keepGoing", async () => {
    const project = new Project();
    const result = await project.fail(pipeline(project), { keepGoing: true });
    expect([result.counts, Object.keys(result.values)]).toEqual([
      { ran: 2, cached: 0, failed: 1, skipped: 1 },
      ["good"],
    ]);
  });

  test("are retried in a fresh folder, as often as retries says", async () => {
    const project = new Project();
    const flaky = (retries) =>
      command("flaky", {
        retries,
        run: sh`test ! -e litter; touch litter; echo >> ${project.path("tries")}; test $(wc -l < ${project.path("tries")}) -ge 5`,
      });
    await project.fail({ it: flaky(1) });
    expect(project.read("tries")).toHaveLength(2);
    await project.run({ it: flaky(5) });
    expect(project.read("tries")).toHaveLength(5);
    expect(project.warnings[0]).toBe("flaky failed on attempt 1 of 2: it exited with status 1");
  });
});

describe("a timeout", () => {
  test("ends a command with all its descendants, even those that detach or ignore SIGTERM", async () => {
    const project = new Project();
    const detach = `const c = require("child_process").spawn("sleep", ["600"], { detached: true, stdio: "ignore" }); c.unref(); console.log(c.pid)`;
    const run = sh`
      { ${process.execPath} -e ${detach}; (trap '' TERM; exec sleep 600) & echo $!; set -m; sleep 600 & echo $!; echo $$; } > ${project.path("pids")}
      wait`;
    const { failures } = await project.fail({ it: command("stuck", { run, timeout: "1.5s" }) });
    expect(failures[0].message).toContain("it timed out after 1.5s");
    const pids = project.read("pids").trim().split("\n").map(Number);
    expect([pids.length, pids.filter(isAlive)]).toEqual([4, []]);
  });

  test("aborts a function's signal, and what it gives later is dropped", async () => {
    const project = new Project();
    const seen = {};
    const late = step("late", {
      timeout: 20,
      trackCode: false,
      run: (_, { signal }) =>
        new Promise((resolve) =>
          signal.addEventListener("abort", () => resolve(Object.assign(seen, { aborted: true }))),
        ),
    });
    expect((await project.fail({ late })).failures[0].message).toContain("it timed out after 20ms");
    expect([seen.aborted, project.records]).toEqual([true, []]);
  });
});

test("an idle process that a command leaves behind is ended, with a warning", async () => {
  const project = new Project();
  const { values } = await project.run({ it: command("daemon", { run: sh`sleep 600 & echo $!` }) });
  expect([isAlive(await values.it.json()), project.warnings]).toEqual([
    false,
    [expect.stringContaining("daemon left processes running")],
  ]);
});

test("a signal interrupts run(), which keeps what had finished", async () => {
  const project = new Project();
  const first = command("first", { run: ["true"] });
  const stuck = command("stuck", { run: sh`cat ${first}; echo $$ > ${project.path("pid")}; sleep 600` });
  const controller = new AbortController();
  const failing = project.fail({ stuck }, { signal: controller.signal });
  await until(() => project.has("pid") && project.read("pid") !== "");
  controller.abort();
  const result = await failing;
  expect([having("ran", result), having("skipped", result), isAlive(Number(project.read("pid")))]).toEqual([
    ["first"],
    ["stuck"],
    false,
  ]);
});

test("a shell that a command leaves behind is waited for a while, and then fails the step", async () => {
  const late = (seconds) =>
    command("late", { run: sh`echo start > o; (sleep ${seconds}; echo end >> o) &`, output: "o" });
  const { values, failures } = await new Project().fail({ short: late(1.5), long: late(600) }, { keepGoing: true });
  expect([await values.short.text(), failures]).toMatchObject([
    "start\nend\n",
    [{ message: expect.stringContaining('End the script with "wait"') }],
  ]);
});

test("a function that overruns its timeout without yielding fails all the same", async () => {
  const busy = step("busy", {
    timeout: 10,
    run: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50),
  });
  expect((await new Project().fail({ busy })).failures[0].message).toContain("it timed out after 10ms");
});
