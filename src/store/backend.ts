/** One thing that a backend holds. */
export interface BackendEntry {
  readonly path: string;
  /** In bytes. */
  readonly size: number;
  /** When it was created. */
  readonly modified: Date;
}

/** Where a store keeps its bytes. Paths are relative, with `/` between their parts. */
export interface Backend {
  /** The bytes at a path, or `undefined` if nothing is there. */
  read(path: string): Promise<AsyncIterable<Uint8Array> | Iterable<Uint8Array> | undefined>;
  /**
   * Writes a path unless something is there, and says whether it did. Of writers that race exactly one gets `true`,
   * and no reader ever sees a part of the bytes. Each call of `body` gives the bytes from their start. If writing
   * is not allowed, it throws an error whose `code` is `EACCES`.
   */
  create(path: string, body: () => AsyncIterable<Uint8Array>, size: number): Promise<boolean>;
  /** All whose path starts with `prefix`, which need not end at a `/`, in any order. */
  list(prefix: string): AsyncIterable<BackendEntry>;
  /** It is no error if nothing is there. */
  delete(path: string): Promise<void>;
  /** Whether something is at a path. Without this method, `list` is asked. */
  has?(path: string): Promise<boolean>;
}

/** Opens the backend of the store at a URL. */
export type BackendFactory = (url: URL) => Backend | Promise<Backend>;

export async function exists(backend: Backend, path: string): Promise<boolean> {
  return backend.has ? backend.has(path) : (await listAll(backend, path)).some((entry) => entry.path === path);
}

export async function readAll(backend: Backend, path: string): Promise<Buffer | undefined> {
  const body = await backend.read(path);
  if (!body) return undefined;
  const chunks: Uint8Array[] = [];
  if (Array.isArray(body)) chunks.push(...body);
  else for await (const chunk of body) chunks.push(chunk);
  return chunks.length === 1 && Buffer.isBuffer(chunks[0]) ? chunks[0] : Buffer.concat(chunks);
}

export function createWhole(
  backend: Backend,
  path: string,
  content: string | Uint8Array | Uint8Array[],
): Promise<boolean> {
  const chunks = [typeof content === "string" ? Buffer.from(content) : content].flat();
  const body = async function* (): AsyncGenerator<Uint8Array> {
    yield* chunks;
  };
  return backend.create(
    path,
    body,
    chunks.reduce((size, { length }) => size + length, 0),
  );
}

export async function listAll(backend: Backend, prefix: string): Promise<BackendEntry[]> {
  const entries: BackendEntry[] = [];
  for await (const entry of backend.list(prefix)) entries.push(entry);
  return entries;
}
