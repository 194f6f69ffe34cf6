import { copyOf } from "../engine/copy.ts";
import type { Delivery } from "../engine/engine.ts";
import type { HasBytes, Result } from "../engine/result.ts";
import { digestBytes } from "../keys/digest.ts";
import { isRecord } from "../steps/all.ts";
import { isAsyncIterable } from "../steps/format.ts";
import { Step } from "../steps/step.ts";
import type { Bytes } from "../store/bytes.ts";
import { Rows } from "../store/formats/codec.ts";
import { stringify } from "../store/formats/tagged.ts";
import { DirHandle, FileHandle, isHandle } from "../store/handles.ts";
import { messageOf, UserError } from "../text/errors.ts";

/** What goes where in the results folder: bytes, text, or for `null` an empty folder. */
export type Layout = Map<string, Bytes | string | null>;

const LONGEST_NAME = 200;

/** A key or a label as a path that stays inside its folder. */
function pathFor(name: string): string {
  const parts = name.replaceAll("\0", "").split("/");
  return parts
    .map((part) => (/^\.{0,2}$/.test(part) ? `_${part}` : part))
    .map((part) =>
      Buffer.byteLength(part) > LONGEST_NAME ? `${part.slice(0, 50)}-${digestBytes(part).slice(0, 12)}` : part,
    )
    .join("/");
}

/** A value as JSON, or why it cannot be that. */
function jsonOf(value: unknown): string | UserError {
  try {
    return `${stringify(value, "readable", undefined, 2)}\n`;
  } catch (error) {
    if (error instanceof UserError) return error;
    throw error;
  }
}

/** The keys or labels of a list's or record's members, each with its value. */
function membersOf(value: unknown, result: Result | undefined): [string, unknown][] | undefined {
  if (value instanceof Map) return Array.from(value, ([key, item]) => [String(key), item]);
  if (!Array.isArray(value) && !(value instanceof Set)) return isRecord(value) ? Object.entries(value) : undefined;
  const labels = result?.kind === "group" ? result.labels : undefined;
  return Array.from(value, (item: unknown, i) => [
    labels?.[i] ?? (isHandle(item) ? item.relativePath : undefined) ?? `${i}`,
    item,
  ]);
}

function holdsFiles(value: unknown): boolean {
  const handles = new Set<HasBytes>();
  copyOf(value, handles);
  return handles.size > 0;
}

/** Decides where a target's files and values go. */
export async function layOut({ name, result, get }: Delivery, warn: (message: string) => void): Promise<Layout> {
  const layout: Layout = new Map();

  const place = async (path: string, value: unknown, source: Result | undefined, isInJson = false): Promise<void> => {
    if (value instanceof FileHandle) return void layout.set(`${path}/${value.name}`, value.bytes);
    if (value instanceof Rows) return void layout.set(path + value.encoded.suffix, value.encoded.bytes);
    if (value instanceof DirHandle) {
      const { entries, empty } = value.contents;
      for (const entry of entries) layout.set(`${path}/${value.name}/${entry.path}`, entry.bytes);
      if (entries.length === 0) layout.set(`${path}/${value.name}`, null);
      for (const folder of empty) layout.set(`${path}/${value.name}/${folder}`, null);
      return;
    }
    if (isAsyncIterable(value)) {
      const items: unknown[] = [];
      for await (const item of value) items.push(item);
      return place(path, items, undefined);
    }
    if (value === undefined) return;
    if ([value].flat().some((item) => item instanceof Step)) {
      throw new UserError(`${path} holds a step, which would never be run`, {
        hint: "To build steps from a value, use each() or flatMap() in the place of map().",
      });
    }

    const json = jsonOf(value);
    if (typeof json === "string" && !isInJson) layout.set(`${path}.json`, json);
    const formatted = source?.kind === "lazy" && source.node.format ? source.stored?.value : undefined;
    if (formatted) return void layout.set(path + formatted.suffix, formatted.bytes);
    // Members that have a format get their files as well.
    if (typeof json === "string" && source?.kind !== "group") return;

    const members = source?.kind === "group" || holdsFiles(value) ? membersOf(value, source) : undefined;
    if (!members) return warn(`${path} is not written to the results folder: ${messageOf(json).split("\n")[0]}`);
    const names = new Set(members.map(([key]) => pathFor(key)));
    const taken = new Set<string>();
    for (const [i, [key, member]] of members.entries()) {
      const name = pathFor(key);
      // The file of the member `a` may be `a.json`.
      const clashes = taken.has(name) || (/\.(json|jsonl)$/.test(name) && names.has(name.replace(/\.\w+$/, "")));
      taken.add(name);
      const part = source?.kind === "group" ? source.parts[i] : undefined;
      await place(`${path}/${clashes ? `${name}#${i}` : name}`, member, part, isInJson || typeof json === "string");
    }
  };

  await place(pathFor(name), await get(result), result);
  return layout;
}
