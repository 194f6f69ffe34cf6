import { promisify } from "node:util";
import { gunzip, gzip } from "node:zlib";
import { type Backend, type BackendEntry, createWhole, listAll, readAll } from "./backend.ts";

/** A run that had to fetch or write fewer records than this leaves no bundle. */
const WORTH_A_BUNDLE = 20;
const LARGEST_BUNDLE = 400 << 20;

export function parseBundlePath(path: string): string | undefined {
  return /^bundles\/([0-9a-f]+)\./.exec(path)?.[1];
}

/**
 * On a remote store each record costs a round trip, and a chain of them as many in a row. So a run that handled many
 * leaves a copy of them all in one object, for the next run of the same targets by anyone. A bundle is only a shortcut:
 * a copy is used if the listing shows its record with the same size and no newer than the bundle.
 */
export class Bundles {
  readonly #backend: Backend;
  readonly #prefix: string;
  #newest: Promise<{ copies: Map<string, string>; made: Date } | undefined> | undefined;
  readonly #used = new Map<string, string>();
  #unbundled = 0;

  /** `topic` is a digest that is the same for the runs that are likely to need the same records. */
  constructor(backend: Backend, topic: string) {
    this.#backend = backend;
    this.#prefix = `bundles/${topic}.`;
  }

  /** Starts the download, to overlap with the listing that is needed before any copy can be used. */
  prefetch(): void {
    this.#newest ??= this.#readNewest().catch(() => undefined);
  }

  async #readNewest(): Promise<{ copies: Map<string, string>; made: Date } | undefined> {
    const [entry] = (await listAll(this.#backend, this.#prefix)).sort((a, b) => (a.path < b.path ? 1 : -1));
    const bytes = entry && (await readAll(this.#backend, entry.path));
    if (!bytes) return undefined;
    const json = await promisify(gunzip)(bytes, { maxOutputLength: LARGEST_BUNDLE });
    return { copies: new Map(JSON.parse(json.toString()) as [string, string][]), made: entry.modified };
  }

  async copyOf({ path, size, modified }: BackendEntry): Promise<Buffer | undefined> {
    const bundle = await this.#newest;
    const copy = bundle && modified <= bundle.made ? bundle.copies.get(path) : undefined;
    return typeof copy === "string" && Buffer.byteLength(copy) === size ? Buffer.from(copy) : undefined;
  }

  note(path: string, text: string, wasBundled: boolean): void {
    if (!wasBundled && !this.#used.has(path)) this.#unbundled++;
    this.#used.set(path, text);
  }

  async save(): Promise<void> {
    if (this.#unbundled < WORTH_A_BUNDLE) return;
    const bytes = await promisify(gzip)(JSON.stringify([...this.#used]));
    await createWhole(this.#backend, `${this.#prefix}${Date.now()}.json.gz`, bytes);
  }
}
