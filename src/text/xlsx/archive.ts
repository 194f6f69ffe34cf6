import { posix } from "node:path";
import { crc32 } from "node:zlib";
import sax from "sax";
import yauzl, { type Entry, type ZipFile } from "yauzl";
import { decodeStream } from "../decode.ts";
import { UserError } from "../errors.ts";
import { formatSize } from "../units.ts";

/** Of the parts that are read, together. A sheet's XML is some five to ten times as long as its CSV. */
const MOST_UNPACKED = 256 << 20;
const MOST_PARTS = 65_535;
const DEEPEST = 100;

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Names come without their namespace's prefix, which programs choose freely. */
export interface Visitor {
  open(name: string, attributes: Attributes, parent: string | undefined): void;
  text?(text: string, path: readonly string[]): void;
  close?(name: string): void;
}

/** One part's reference to another. */
export interface Link {
  readonly id: string | undefined;
  /** The last word of its type, such as `worksheet`. */
  readonly kind: string;
  readonly part: string;
}

const localName = (name: string): string => name.slice(name.indexOf(":") + 1);

/** The zip of XML parts that a workbook is. Parts are streamed, so only what a visitor keeps takes memory. */
export class Archive {
  readonly #zip: ZipFile;
  readonly #name: string;
  readonly #entries = new Map<string, Entry>();
  #unpacked = 0;

  private constructor(zip: ZipFile, name: string) {
    this.#zip = zip;
    this.#name = name;
  }

  static async open(bytes: Buffer, name: string): Promise<Archive> {
    const zip = await yauzl.fromBufferPromise(bytes);
    if (zip.entryCount > MOST_PARTS) throw new Error(`it has more than the limit of ${MOST_PARTS} parts`);
    const archive = new Archive(zip, name);
    for await (const entry of zip.eachEntry()) archive.#entries.set(entry.fileName.toLowerCase(), entry);
    return archive;
  }

  has(part: string): boolean {
    return this.#entries.has(part.toLowerCase());
  }

  /** Those of the archive itself, if `part` is empty. */
  async linksOf(part: string): Promise<Link[]> {
    const folder = posix.dirname(part);
    const list = posix.join(folder, "_rels", `${posix.basename(part)}.rels`);
    const links: Link[] = [];
    if (!this.has(list)) return links;
    await this.visit(list, {
      open(name, { Id, Type = "", Target = "" }) {
        if (name !== "Relationship") return;
        if (links.length >= MOST_PARTS) throw new Error(`it has more than the limit of ${MOST_PARTS} parts`);
        links.push({ id: Id, kind: posix.basename(Type), part: posix.resolve("/", folder, Target).slice(1) });
      },
    });
    return links;
  }

  async visit(part: string, visitor: Visitor): Promise<void> {
    const parser = sax.parser(true);
    const path: string[] = [];
    parser.onerror = (error) => {
      throw new Error(`its part ${part} is not XML (${error.message.split("\n", 1)[0]})`);
    };
    parser.onopentag = ({ name, attributes }) => {
      visitor.open(localName(name), attributes as Attributes, path.at(-1));
      if (path.push(localName(name)) > DEEPEST)
        throw new Error(`its part ${part} nests deeper than the limit of ${DEEPEST}`);
    };
    parser.ontext = parser.oncdata = (text) => visitor.text?.(text, path);
    parser.onclosetag = () => {
      const name = path.pop() ?? "";
      visitor.close?.(name);
    };
    for await (const text of decodeStream(this.#bytesOf(part), true)) parser.write(text);
    parser.close();
  }

  async *#bytesOf(part: string): AsyncGenerator<Buffer> {
    const entry = this.#entries.get(part.toLowerCase());
    if (!entry) throw new Error(`it lacks its part ${part}`);
    // The declared size can be relied on, since yauzl stops at the first byte beyond it.
    this.#unpacked += entry.uncompressedSize;
    if (this.#unpacked > MOST_UNPACKED) {
      throw new UserError(`the workbook unpacks to more than the limit of ${formatSize(MOST_UNPACKED)}`, {
        place: this.#name,
        hint: "Save the one worksheet as CSV.",
      });
    }
    let sum = 0;
    for await (const chunk of await this.#zip.openReadStreamPromise(entry)) {
      sum = crc32(chunk, sum);
      yield chunk;
    }
    if (sum !== entry.crc32) throw new Error(`its part ${part} is damaged`);
  }
}
