import type { Readable } from "node:stream";

/** A file that a step reads or made. It is a handle: the bytes are fetched only when they are asked for. */
export abstract class File {
  /** The base name, such as `reads.fq.gz`. */
  abstract readonly name: string;
  /** In bytes. */
  abstract readonly size: number;
  /** For a source, its path from the pipeline's root. For a file of a stored folder, its path in that folder. */
  abstract readonly relativePath: string | undefined;

  /** The name without its last extension: `reads.fq` for `reads.fq.gz`. */
  get stem(): string {
    return this.name.replace(/(?<=.)\.[^.]*$/, "");
  }

  /** A path on this machine that ends in {@link name}. It is for reading: a step that writes to it fails. */
  abstract localPath(): Promise<string>;
  /** The content as UTF-8, or as its byte-order mark says. */
  abstract text(): Promise<string>;
  /** The lines, one at a time, without their line ends. */
  abstract lines(): AsyncIterable<string>;
  abstract stream(): Readable;

  async json<T = unknown>(): Promise<T> {
    return JSON.parse(await this.text()) as T;
  }
}

/** A folder that a step reads or made. Like {@link File}, it is a handle. */
export abstract class Dir {
  abstract readonly name: string;
  /** Of all its files together, in bytes. */
  abstract readonly size: number;
  /** For a source, its path from the pipeline's root. */
  abstract readonly relativePath: string | undefined;

  /** A path on this machine that ends in {@link name}. It is for reading: a step that writes to it fails. */
  abstract localPath(): Promise<string>;
  /** Every file at any depth, sorted by path. Each stands alone, so a step that takes one depends on that one. */
  abstract files(): File[];
  /** One file, with the rest of the folder kept beside it, as a tool that looks for index files needs. */
  abstract file(name: string): File;
}
