import { appendFileSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { all, command, dir, file, glob, listOf, sh, step } from "headrace";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { fieldOf, Project, ran } from "./support/project.ts";

const LARGE = 2 << 20;

async function stdout(options, project = new Project()) {
  return (await project.run({ it: command("it", options) })).values.it.text();
}

function setEnv(variables) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

describe("outputs", () => {
  test("are stdout, a file, a folder or a record of them", async () => {
    const { values } = await new Project().run({
      plain: command("plain", { run: ["echo", "$HOME", "*"] }),
      one: command("one", { run: sh`test ! -e sub; mkdir sub; echo 1 > sub/a.txt`, output: "sub/a.txt" }),
      many: command("many", {
        run: sh`mkdir -p d/empty; echo 2 > d/b; ln -s b d/link; echo 3 > x.log`,
        outputs: { folder: "d/", log: "x.log", inner: "d/b" },
      }),
    });
    expect([values.plain.name, await values.plain.text()]).toEqual(["stdout", "$HOME *\n"]);
    expect([values.one.name, await values.one.text()]).toEqual(["a.txt", "1\n"]);
    expect(
      await Promise.all([...values.many.folder.files(), values.many.log, values.many.inner].map((f) => f.json())),
    ).toEqual([2, 2, 3, 2]);
  });

  test("keep their run bit, even when the same bytes were stored without it", async () => {
    const project = new Project();
    const script = (mode) =>
      command("script", {
        run: sh`(echo 'echo hi; exit'; head -c ${LARGE} /dev/zero | tr '\0' '#') > s; chmod ${mode} s`,
        output: "s",
      });
    await project.run({ plain: script("644") });
    expect(await stdout({ run: sh`${script("755")}` }, project)).toBe("hi\n");
  });

  test("that are links to an input leave that input as it was", async () => {
    const project = new Project({ big: Buffer.alloc(LARGE) });
    const linked = command("link", {
      run: sh`ln ${file("big")} hard; ln -s ${file("big")} soft`,
      outputs: { hard: "hard", soft: "soft" },
    });
    const { values } = await project.run({ linked });
    expect(statSync(project.path("big"))).toMatchObject({ nlink: 1, mode: 0o100666 & ~process.umask() });
    project.write({ big: "changed" });
    expect([(await values.linked.hard.text()).length, (await values.linked.soft.text()).length]).toEqual([
      LARGE,
      LARGE,
    ]);
  });

  test("are whole when the command writes to /dev/stdout by name", async () => {
    expect(await stdout({ run: sh`echo head; for i in 1 2; do echo $i > /dev/stdout; done` })).toBe("head\n1\n2\n");
    expect(await stdout({ run: ["sh", "-c", "echo 1; echo 2 > /dev/stdout"] })).toBe("1\n2\n");
  });

  test("are whole when a process substitution is still writing as bash exits", async () => {
    const slow = "const end = Date.now() + 1500; while (Date.now() < end); console.log('whole')";
    const late = command("late", { run: sh`echo > >(${process.execPath} -e ${slow} > out)`, output: "out" });
    expect(await (await new Project().run({ late })).values.late.text()).toBe("whole\n");
  });

  test.each([
    [
      { run: sh`touch result.txt`, output: "results.txt" },
      'it did not write its output results.txt\nDid you mean "result.txt"?',
    ],
    [{ run: sh`touch a`, outputs: { a: "a", b: "other" } }, "it did not write its output other\nIt wrote: a."],
    [{ run: sh`mkdir a`, output: "a" }, "its output a is a folder, but was declared as a file"],
    [{ run: sh`mkdir a; ln -s gone a/b`, output: "a/" }, "is a link to nothing"],
    [{ run: ["no-such-program"] }, 'there is no program "no-such-program"'],
    [{ run: sh`no-such-program` }, "it exited with status 127\nA program was not found."],
    [{ run: sh`kill -9 $$` }, "it was killed by SIGKILL"],
    [{ run: ["true", Array(400).fill("x".repeat(10_000))] }, "Pass the files with listOf()."],
  ])("that are wrong fail the step, and nothing is recorded: %#", async (options, message) => {
    const project = new Project();
    expect((await project.fail({ it: command("it", options) })).failures).toMatchObject([
      { message: expect.stringContaining(message) },
    ]);
    expect([project.records, project.objects("it")]).toEqual([[], []]);
  });
});

describe("inputs", () => {
  test("may have any name", async () => {
    const names = [
      "-rf",
      "a b",
      "it's",
      'say "x"',
      "a;b",
      "$(touch pwned)",
      "*",
      "é",
      "back\\slash",
      "[x]",
      "new\nline",
    ];
    const project = new Project(Object.fromEntries(names.map((name) => [`in/${name}`, name])));
    const echo = (input) => command("echo", { run: sh`cat ${input} > ./${input.name}`, output: input.name });
    const { values } = await project.run(
      { globbed: glob("in/*").each(echo), named: all(names.map((name) => file(`in/${name}`).flatMap(echo))) },
      { out: project.path("results") },
    );
    for (const [list, expected] of [
      [values.globbed, names.toSorted()],
      [values.named, names],
    ]) {
      expect(await Promise.all(list.map((each) => each.text()))).toEqual(expected);
    }
    expect(project.read("results/globbed/in/it's/it's")).toBe("it's");
  });

  test("keep their base names, and an index lands beside its file, but never beside another's", async () => {
    const project = new Project({ "a/x.bam": "a", "a/x.bai": "A", "b/x.bam": "b", "b/x.bai": "B" });
    const inputs = ["a/x.bam", "a/x.bai", "b/x.bam", "b/x.bai", "a/x.bam"].map((path) => file(path));
    expect(await stdout({ run: sh`echo ${inputs}; cat ${inputs}` }, project)).toBe(
      "_in2/x.bam _in3/x.bai _in4/x.bam _in5/x.bai _in2/x.bam\naAbBa",
    );
    expect(await stdout({ run: sh`echo ${inputs.slice(0, 2)}` }, project)).toBe("_in1/x.bam _in1/x.bai\n");
  });

  test("a folder's file keeps its siblings, which count in the key, and a tool may add an index", async () => {
    const project = new Project({ "ref/g.fa": "fa", "ref/g.fa.bwt": "1" });
    const options = { run: sh`g=${dir("ref").map((ref) => ref.file("g.fa"))}; touch "$g.fai"; cat "$g.bwt"` };
    expect(await stdout(options, project)).toBe("1");
    project.write({ "ref/g.fa.bwt": "2" });
    expect([await stdout(options, project), project.list("ref")]).toEqual(["2", ["g.fa", "g.fa.bwt"]]);
  });

  test("listOf passes more files than a command line holds, and so may a script for a builtin", async () => {
    const long = "n".repeat(200);
    const project = new Project(Object.fromEntries(Array.from({ length: 1000 }, (_, i) => [`in/${long} ${i}`, "x"])));
    const files = glob("in/*");
    const run = sh`tr '\n' '\0' < ${listOf(files)} | xargs -0 cat | wc -c; set -- ${files}; echo $#`;
    expect((await stdout({ run }, project)).split(/\s+/).filter(Boolean)).toEqual(["1000", "1000"]);
  });

  test("a large one is not copied, and looks like a plain file", async () => {
    const project = new Project({ "d/big": Buffer.alloc(LARGE) });
    const [kinds, inode] = (await stdout({ run: sh`find ${dir("d")} -type f; ls -i ${dir("d")}` }, project)).split(
      "\n",
    );
    expect(kinds).toBe("_in1/d/big");
    // A file system with reflinks shares the blocks, and gives a new inode.
    if (
      !/darwin/.test(process.platform) &&
      statSync(project.path("d/big")).ctimeMs > statSync(project.path("d/big")).mtimeMs
    ) {
      expect(Number.parseInt(inode, 10)).toBe(statSync(project.path("d/big")).ino);
    }
  });

  test("stdin is a file, text or empty", async () => {
    const project = new Project({ "a.txt": "file" });
    const read = (stdin) => stdout({ run: ["cat"], stdin }, project);
    expect([await read(file("a.txt")), await read("text"), await read(undefined)]).toEqual(["file", "text", ""]);
    expect(await read(listOf([file("a.txt")]))).toBe("_in1/a.txt\n");
  });
});

describe("a command that writes into an input", () => {
  const vandals = {
    appends: (input) => sh`chmod u+w ${input}; echo x >> ${input}`,
    "overwrites and hides it": (input) =>
      sh`chmod u+w ${input}; cp -p ${input} was; printf x | dd of=${input} conv=notrunc; touch -r was ${input}`,
    replaces: (input) => sh`echo x > new; mv -f new ${input}`,
    deletes: (input) => sh`rm -f ${input}`,
    "writes and then fails": (input) => sh`chmod u+w ${input}; echo x >> ${input}; exit 1`,
  };

  test.each(
    Object.keys(vandals).flatMap((way) => [
      [way, 10],
      [way, LARGE],
    ]),
  )("fails, and no later step sees the damage: %s, %i bytes", async (way, size) => {
    const project = new Project();
    const made = command("make", { run: sh`head -c ${size} /dev/zero > data`, output: "data" });
    // The pause lets the clock tick, as it would have in any real step.
    const { failures } = await project.fail({ it: command("vandal", { run: sh`sleep 0.02; ${vandals[way](made)}` }) });
    expect(failures[0].message).toContain("its input data changed while it ran");
    expect(project.records).toHaveLength(1);
    const { values } = await project.run({ copy: command("copy", { run: ["cat", made] }) });
    expect(readFileSync(await values.copy.localPath()).equals(Buffer.alloc(size))).toBe(true);
  });

  test("leaves a small source, and a source folder, unharmed", async () => {
    const project = new Project({ "a.txt": "mine", "d/a": "1" });
    const targets = {
      a: command("a", { run: vandals.appends(file("a.txt")) }),
      b: command("b", { run: sh`touch ${dir("d")}/new` }),
    };
    expect(fieldOf("status", await project.fail(targets, { keepGoing: true }))).toEqual({ a: "failed", b: "failed" });
    expect([project.read("a.txt"), project.list("d")]).toEqual(["mine", ["a"]]);
  });

  test("keeps a large source that it damaged from every later run, until the user has seen to it", async () => {
    const project = new Project({ big: Buffer.alloc(LARGE) });
    await project.fail({ it: command("vandal", { run: vandals.appends(file("big")) }) });
    const size = file("big").map((big) => big.size);
    const later = await project.run({ size }).then(
      ({ values }) => values.size,
      ({ message }) => message,
    );
    expect(String(later)).toMatch(new RegExp(`^${LARGE}$|big changed while vandal was running`));
    utimesSync(project.path("big"), 1, 1);
    expect((await project.run({ size })).ok).toBe(true);
  });

  test("cannot change the mode of a large one for good", async () => {
    const project = new Project({ big: Buffer.alloc(LARGE) });
    const { mode } = statSync(project.path("big"));
    await stdout({ run: sh`chmod 700 ${file("big")}` }, project);
    expect(statSync(project.path("big")).mode).toBe(mode);
  });

  test("is not one that only touches it, or copies it first", async () => {
    const input = file("a.txt");
    const run = sh`touch ${input}; cp ${input} mine; echo more >> mine; cat mine`;
    expect(await stdout({ run }, new Project({ "a.txt": "a " }))).toBe("a more\n");
  });

  test("has a like fate as a function that does, or whose source is edited under it", async () => {
    const project = new Project({ "a.txt": "1" });
    const made = command("make", { run: sh`echo 1` });
    const vandal = (input) =>
      step("vandal", { inputs: { input }, run: async ({ input }) => appendFileSync(await input.localPath(), "2") });
    expect((await project.fail({ it: vandal(made) })).failures[0].message).toContain(
      "its input stdout changed while it ran",
    );
    expect(await (await project.run({ made })).values.made.text()).toBe("1\n");

    const adder = step("adder", {
      inputs: { d: dir(".") },
      run: async ({ d }) => writeFileSync(`${await d.localPath()}/new`, ""),
    });
    expect([(await project.fail({ adder })).failures[0].message, project.has("new")]).toEqual([
      expect.stringContaining("root/new changed"),
      false,
    ]);

    const path = project.path("a.txt");
    const overtaken = step("overtaken", { inputs: { a: file("a.txt") }, run: () => writeFileSync(path, "2") });
    expect((await project.fail({ overtaken })).failures[0].message).toContain("a.txt changed during the run");
    expect(project.records).toHaveLength(1);
  });
});

describe("the environment", () => {
  test("holds what locates tools, a fixed locale, env and passEnv, and nothing else", async () => {
    setEnv({ STRAY: "1", TOKEN: "secret-1", LC_ALL: "de_DE.UTF-8", JAVA_HOME: "/java" });
    const run = sh`echo "\${STRAY-unset} $LC_ALL $TZ $JAVA_HOME $MODE \${#TOKEN} $HEADRACE_CPUS"`;
    expect(await stdout({ run, env: { MODE: "fast" }, passEnv: ["TOKEN"], cpus: 2 })).toBe(
      "unset C UTC /java fast 8 2\n",
    );
  });

  test("env is in the key, and a passEnv value is in no key, record or log", async () => {
    const project = new Project();
    const build = (MODE) => ({
      it: command("it", { run: sh`echo "using $TOKEN" >&2; test $MODE != bad`, env: { MODE }, passEnv: ["TOKEN"] }),
    });
    setEnv({ TOKEN: "secret-1" });
    await project.run(build("a"));
    setEnv({ TOKEN: "secret-2" });
    expect([ran(await project.run(build("a"))), ran(await project.run(build("b")))]).toEqual([[], ["it"]]);
    expect((await project.fail(build("bad"))).failures[0].log).toBe("using <TOKEN>");
    const stored = project
      .list(".headrace/store")
      .map((name) => project.read(`.headrace/store/${name}`))
      .join();
    expect([stored.includes("secret-"), stored.includes("using <TOKEN>")]).toEqual([false, true]);
  });
});

test("okCodes says which statuses are success", async () => {
  expect(await stdout({ run: sh`echo none; exit 1`, okCodes: [0, 1] })).toBe("none\n");
  await expect(stdout({ run: sh`exit 2`, okCodes: [0, 1] })).rejects.toThrow("it exited with status 2");
});

describe("commands that follow each other", () => {
  test("share no variable, folder, limit, trap or process group", async () => {
    const first = command("first", {
      run: sh`export LEFT=1; umask 077; ulimit -n 64; trap '' PIPE; cd /; trap 'kill 0' EXIT; trap '' TERM`,
      env: { GIVEN: "1" },
    });
    const look = sh`echo "\${LEFT-}\${GIVEN-}" $(umask) $(ulimit -n) $(trap -p) $(ls /dev/fd); kill -0 -- -$$`;
    const before = await stdout({ run: look });
    const second = command("second", { run: sh`: ${first}; ${look}` });
    expect(await (await new Project().run({ second }, { jobs: 1 })).values.second.text()).toBe(before);
  });

  test("one that ends what started it fails alone", async () => {
    const project = new Project();
    const rude = command("rude", { run: sh`[[ $PPID != ${process.pid} ]] && kill -9 $PPID; exit 1` });
    const steps = { rude, next: command("next", { run: sh`echo fine` }) };
    expect(fieldOf("status", await project.fail(steps, { jobs: 1, keepGoing: true }))).toEqual({
      rude: "failed",
      next: "ran",
    });
  });
});

test("a script that only calls a program does what bash would", async () => {
  const project = new Project({ "-a b.txt": "one two\n" });
  const text = file("-a b.txt");
  const scripts = [
    sh`wc -w < ${text}`,
    sh`basename -a ${[]} ${""} ${"*"} ${["$x", "a  b"]}`,
    sh`cat < ${text} > /dev/stdout`,
    sh`printenv SHLVL LC_ALL`,
    sh`cat < ${"missing"}`,
    sh`no-such-program x`,
    sh`ls missing > a/b`,
  ];
  const outcomeOf = (run) =>
    project.run({ it: command("it", { run }) }).then(
      ({ values }) => values.it.text(),
      ({ result }) => result.failures.map(({ message, log }) => [message, log.replace(/line \d+/, "")]),
    );
  for (const script of scripts) expect(await outcomeOf(script)).toEqual(await outcomeOf(sh`${script}; :`));
});
