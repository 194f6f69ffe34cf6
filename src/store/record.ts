import { type Digest, isDigest } from "../keys/digest.ts";
import type { StoredObject } from "./objects.ts";
import { isSealed, sealed } from "./seal.ts";

interface StoredFile {
  readonly kind: "file";
  readonly name: string;
  readonly relativePath?: string | undefined;
  readonly executable: boolean;
  readonly object: StoredObject;
}

/** A folder lists its files here, so that a look-up learns its identity and its names without fetching anything. */
export interface StoredDir {
  readonly kind: "dir";
  readonly name: string;
  readonly relativePath?: string | undefined;
  readonly files: readonly { readonly path: string; readonly executable: boolean; readonly object: StoredObject }[];
  readonly empty: readonly string[];
  /** Set if its files are the Parquet parts of a table. */
  readonly table?: TableFacts | undefined;
}

/** What is known of a table without its bytes. */
export interface TableFacts {
  readonly columns: readonly (readonly [name: string, type: string])[];
  readonly rowCount: number;
  /** The start of its first cells, as text. It is for people. */
  readonly head: readonly (readonly (string | null)[])[];
}

/** One file of a folder, with its siblings. */
interface StoredMember {
  readonly kind: "member";
  readonly dir: StoredDir;
  readonly path: string;
}

export type StoredHandle = StoredFile | StoredDir | StoredMember;

export type StoredResult =
  | StoredHandle
  | { readonly kind: "record"; readonly parts: readonly (readonly [key: string, part: StoredHandle])[] }
  | {
      readonly kind: "value";
      readonly object: StoredObject;
      readonly suffix: string;
      readonly stream: boolean;
      readonly handles: readonly StoredHandle[];
      readonly parts?: readonly (readonly [key: string, identity: Digest])[] | undefined;
    };

/** One thing that a key was made of. */
export interface Ingredient {
  /** A kind and a name, such as `input books/a.txt`, `param limit` or `code tokenize in lib/text.ts`. */
  readonly name: string;
  /** A little of its digest, or for a param or a version its value. */
  readonly state: string;
  /** The same for the members of a list or a folder, unless there are very many. */
  readonly items?: readonly (readonly [name: string, state: string])[];
  /** For the context of an `each`, a little of the digest of the one item that the step was built for. */
  readonly item?: string | undefined;
  /** For the function of an ephemeral step upstream, that step's name. */
  readonly owner?: string | undefined;
}

/** What the store knows of one computation of one key. */
export interface StepRecord {
  readonly key: Digest;
  readonly name: string;
  readonly result: StoredResult;
  readonly logs: { readonly stdout?: StoredObject; readonly stderr?: StoredObject };
  /** The last lines of its logs, so that a report need not fetch them. */
  readonly logEnd?: string | undefined;
  /** For explanations only: no decision rests on it. */
  readonly madeOf: readonly Ingredient[];
  /** Why it was computed. */
  readonly reason: string;
  readonly run: string;
  readonly user: string;
  readonly host: string;
  /** ISO 8601. */
  readonly started: string;
  /** In milliseconds. */
  readonly duration: number;
}

/** An object of a result, with the name that it has there, and the output that it belongs to if there are several. */
interface NamedObject {
  readonly object: StoredObject;
  readonly name: string;
  readonly part?: string | undefined;
}

function filesOfHandle(handle: StoredHandle, part?: string): NamedObject[] {
  if (handle.kind === "file") return [{ object: handle.object, name: handle.name, part }];
  const { name, files } = handle.kind === "dir" ? handle : handle.dir;
  return files.map(({ object, path }) => ({ object, name: `${name}/${path}`, part }));
}

export function filesOf(result: StoredResult): NamedObject[] {
  if (result.kind === "record") return result.parts.flatMap(([key, part]) => filesOfHandle(part, key));
  if (result.kind !== "value") return filesOfHandle(result);
  return [
    { object: result.object, name: `value${result.suffix}` },
    ...result.handles.flatMap((handle) => filesOfHandle(handle)),
  ];
}

export function objectsOf(result: StoredResult): StoredObject[] {
  return filesOf(result).map(({ object }) => object);
}

export function writeRecord(record: StepRecord): string {
  return sealed(JSON.stringify(record));
}

/**
 * Reads the record of `key`, or gives nothing if it is damaged. Anyone who shares the store may have written it, so
 * every path in it is checked to stay below the folder that it will be joined to.
 */
export function readRecord(bytes: Buffer, key: Digest): StepRecord | undefined {
  if (!isSealed(bytes)) return undefined;
  try {
    const record = JSON.parse(bytes.toString()) as StepRecord;
    const isSound =
      record.key === key &&
      [record.name, record.reason, record.run, record.user, record.host, record.started, record.logEnd ?? ""].every(
        isText,
      ) &&
      Number.isFinite(record.duration) &&
      record.madeOf.every(({ name, state, items = [], owner = "" }) =>
        [name, state, owner, ...items.flat()].every(isText),
      ) &&
      Object.values(record.logs).every(isValidObject) &&
      isResult(record.result);
    return isSound ? record : undefined;
  } catch {
    // It is not JSON, or a list is not where a list should be.
    return undefined;
  }
}

function isText(value: unknown): value is string {
  return typeof value === "string";
}

function isName(name: unknown): boolean {
  return isText(name) && !/^\.{0,2}$|[/\0]/.test(name);
}

export function isInnerPath(path: unknown): boolean {
  return isText(path) && path.split("/").every(isName);
}

function isValidObject({ path, digest, size }: StoredObject): boolean {
  return (
    isDigest(digest) && Number.isSafeInteger(size) && /^data\/\w[\w.-]*$/.test(path) && path.includes(`.${digest}`)
  );
}

function isValidHandle(handle: StoredHandle): boolean {
  if (handle.kind === "member") {
    return (
      handle.dir.kind === "dir" &&
      isValidHandle(handle.dir) &&
      handle.dir.files.some(({ path }) => path === handle.path)
    );
  }
  if (!isName(handle.name) || !isText(handle.relativePath ?? "")) return false;
  if (handle.kind === "file") return isValidObject(handle.object);
  return (
    handle.kind === "dir" &&
    (handle.table === undefined || isValidTable(handle.table)) &&
    handle.empty.every(isInnerPath) &&
    handle.files.every(({ path, object }) => isInnerPath(path) && isValidObject(object))
  );
}

function isValidTable({ columns, rowCount, head }: TableFacts): boolean {
  const isColumn = ([name, type]: TableFacts["columns"][number]): boolean =>
    isText(name) && /^[a-z]+(\(\d+,\d+\))?(\[\])?$/.test(type);
  return (
    columns.every(isColumn) &&
    Number.isSafeInteger(rowCount) &&
    head.every((row) => row.every((cell) => isText(cell ?? "")))
  );
}

function isResult(result: StoredResult): boolean {
  if (result.kind === "record") return result.parts.every(([key, part]) => isText(key) && isValidHandle(part));
  if (result.kind !== "value") return isValidHandle(result);
  return (
    isValidObject(result.object) &&
    isName(`value${result.suffix}`) &&
    result.handles.every(isValidHandle) &&
    (result.parts ?? []).every(([key, identity]) => isText(key) && isDigest(identity))
  );
}
