import { isUtf8 } from "node:buffer";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Session } from "../engine/session.ts";
import { redact } from "../executors/environment.ts";
import { digestBytes } from "../keys/digest.ts";
import { digestInName } from "../store/objects.ts";
import type { RunNode, StoredRef } from "../store/run-record.ts";
import { imageTypeOf } from "../text/media-type.ts";

/** An image as a `data:` URL, or the start of a text. */
export type Preview = { readonly image: string } | { readonly text: string; readonly isCut: boolean };

/** By path in the store. */
export type Previews = Readonly<Record<string, Preview>>;

const LARGEST_FILE = 256 << 10;
const SHOWN = { lines: 30, characters: 3000 };
const MOST = { ofName: 20, files: 300, characters: 800_000 };

type Means = Pick<Session, "store" | "workspace" | "secrets">;

/** Previews some of the small results that are on this machine. Nothing is downloaded for a page. */
export async function previewsOf(nodes: readonly RunNode[], means: Means): Promise<Previews> {
  const previews: Record<string, Preview> = {};
  const tried = new Map<string | undefined, number>();
  let { files, characters } = MOST;
  // The last steps have what people come to see.
  for (const { name, outputs = [] } of nodes
    .filter(({ label }) => label === undefined)
    .reverse()
    .concat(nodes.filter(({ label }) => label !== undefined))) {
    for (const output of outputs) {
      const count = tried.get(name) ?? 0;
      if (count >= MOST.ofName || files === 0) break;
      if (output.size === 0 || output.size > LARGEST_FILE || output.path in previews) continue;
      tried.set(name, count + 1);
      files--;
      const preview = await previewOf(output, means);
      const size = preview ? ("image" in preview ? preview.image : preview.text).length : 0;
      if (!preview || size > characters) continue;
      characters -= size;
      previews[output.path] = preview;
    }
  }
  return previews;
}

async function bytesOf(path: string, { store, workspace }: Means): Promise<Buffer | undefined> {
  const [digest, url] = [digestInName(path), store.urlOf(path)];
  try {
    const file = url.startsWith("file:") ? fileURLToPath(url) : digest && (await workspace.downloads.find(digest));
    const bytes = file === undefined ? undefined : readFileSync(file);
    return bytes && digestBytes(bytes) === digest ? bytes : undefined;
  } catch {
    // Clean-up may have dropped it.
    return undefined;
  }
}

async function previewOf({ path, name }: StoredRef, means: Means): Promise<Preview | undefined> {
  const bytes = await bytesOf(path, means);
  if (!bytes) return undefined;
  const type = imageTypeOf(name);
  if (type) {
    const text = bytes.toString("latin1");
    return redact(text, means.secrets, "latin1") === text
      ? { image: `data:${type};base64,${bytes.toString("base64")}` }
      : undefined;
  }
  if (bytes.includes(0) || !isUtf8(bytes)) return undefined;
  const whole = redact(bytes.toString(), means.secrets).trimEnd();
  const text = whole.slice(0, SHOWN.characters).split("\n").slice(0, SHOWN.lines).join("\n");
  return { text, isCut: text.length < whole.length };
}
