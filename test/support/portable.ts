import { chmodSync, mkdirSync } from "node:fs";
import { expect } from "vitest";
import { fieldOf, Project, ran } from "./project.ts";

/** Checks all that a portable script promises. `fetchText` reads a URL of the store. */
export async function expectPortable(store, fetchText, options = {}) {
  const project = new Project({
    "a.pipe": `set {word: "it's \\"run\\""}
      run {input: "bin/join it.sh"} {output: joined, suffix: _v1.tar.gz} $word {input: x/in.txt} {input: y/in.txt}
      run {file: list.sh, package: my-tools} {input: data, type: dir} {ref: joined} {output: listing}
      package {id: my-tools, source: tools}`,
    "bin/join it.sh": '#!/bin/sh\n{ echo "$2"; basename "$3"; cat "$3" "$4"; } > "$1"',
    "tools/list.sh": '#!/bin/sh\ncd "$1"; { basename "$1"; find . | sort; cat "$2"; } > "$3"',
    "x/in.txt": "x\n",
    "y/in.txt": "y\n",
    "data/sub/é f": "",
  });
  mkdirSync(project.path("data/empty"));
  for (const name of ["bin/join it.sh", "tools/list.sh"]) chmodSync(project.path(name), 0o755);
  const first = await project.json(["a.pipe", store], options);
  const listing = 'data\n.\n./empty\n./sub\n./sub/é f\nit\'s "run"\nin.txt\nx\ny\n';
  expect(project.read("results/listing/listing")).toBe(listing);
  expect(fieldOf("outputs", first).joined).toEqual([
    expect.stringMatching(/\/data\/joined\.[0-9a-f]{64}_v1\.tar\.gz$/),
  ]);

  project.write({ "x/in.txt": "changed\n", "data/more": "" });
  expect(ran(await project.json(["a.pipe", "--store", store], options))).toEqual(["joined", "listing"]);

  const script = await fetchText(first.portable);
  expect(script).not.toContain(project.root);
  for (const [args, expected] of [
    [[store], []],
    [[], ["joined", "listing"]],
  ]) {
    const elsewhere = new Project({ "other.pipe": script });
    const again = await elsewhere.json(["other.pipe", ...args], options);
    expect([ran(again), fieldOf("key", again), elsewhere.read("results/listing/listing")]).toEqual([
      expected,
      fieldOf("key", first),
      listing,
    ]);
  }
  return script;
}
