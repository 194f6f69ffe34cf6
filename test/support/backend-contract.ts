import { randomBytes } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { collect } from "./project.ts";

/** A backend in memory, as a user might write one. */
export function memoryBackend() {
  const files = new Map();
  return {
    files,
    read: async (path) => (files.has(path) ? [files.get(path).bytes] : undefined),
    async create(path, body) {
      const bytes = await buffer(body());
      return !files.has(path) && Boolean(files.set(path, { bytes, modified: new Date() }));
    },
    async *list(prefix) {
      for (const [path, { bytes, modified }] of files)
        if (path.startsWith(prefix)) yield { path, size: bytes.length, modified };
    },
    delete: async (path) => void files.delete(path),
  };
}

/** What every backend must do. `open` gives a new, empty one. */
export function backendContract(open) {
  const put = (backend, path, content) => {
    const bytes = Buffer.from(content);
    return backend.create(
      path,
      async function* () {
        for (let at = 0; at < bytes.length; at += 300_007) yield bytes.subarray(at, at + 300_007);
      },
      bytes.length,
    );
  };
  const get = async (backend, path) => {
    const body = await backend.read(path);
    return body && Buffer.concat(await collect(body));
  };
  const paths = async (backend, prefix) => (await collect(backend.list(prefix))).map(({ path }) => path).sort();

  test.each([0, 5, 17 << 20])("gives back %i bytes, and never replaces them", async (size) => {
    const [backend, bytes] = [await open(), randomBytes(size)];
    expect(await get(backend, "a/b")).toBeUndefined();
    expect([await put(backend, "a/b", bytes), await put(backend, "a/b", randomBytes(size + 1))]).toEqual([true, false]);
    expect((await get(backend, "a/b")).equals(bytes)).toBe(true);
  });

  test("lets exactly one of racing writers win", async () => {
    const backend = await open();
    const won = await Promise.all(Array.from({ length: 8 }, (_, i) => put(backend, "race", `${i}`)));
    expect([won.filter(Boolean).length, `${await get(backend, "race")}`]).toEqual([1, `${won.indexOf(true)}`]);
  });

  test.each([5, 9 << 20])("keeps nothing of a write that fails after %i bytes", async (size) => {
    const backend = await open();
    const broken = async function* () {
      yield Buffer.alloc(size);
      throw new Error("the source broke");
    };
    await expect(backend.create("a/b", broken, 2 * size)).rejects.toThrow("the source broke");
    expect([await get(backend, "a/b"), await paths(backend, "")]).toEqual([undefined, []]);
  });

  test("lists by any prefix, with sizes and times", async () => {
    const backend = await open();
    for (const path of ["a/b/c", "a/bc", "a/x", "ab"]) await put(backend, path, path);
    expect(await paths(backend, "a/b")).toEqual(["a/b/c", "a/bc"]);
    expect([await paths(backend, "a/"), await paths(backend, "none/")]).toEqual([["a/b/c", "a/bc", "a/x"], []]);
    const [{ size, modified }] = await collect(backend.list("a/bc"));
    expect([size, Math.abs(Date.now() - modified) < 600_000]).toEqual([4, true]);
  });

  test("deletes, whether or not something is there, and frees the path", async () => {
    const backend = await open();
    await put(backend, "a/b", "1");
    for (const _ of [1, 2]) await backend.delete("a/b");
    expect([await get(backend, "a/b"), await put(backend, "a/b", "2")]).toEqual([undefined, true]);
  });
}
