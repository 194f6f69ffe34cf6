import { promisify } from "node:util";
import { constants, deflateRaw, inflateRawSync } from "node:zlib";
import type { RunNode } from "./run-record.ts";

const NODES_IN_PIECE = 500;

/** Some of the JSON of a run. Pieces can be joined, and so can their deflated forms, so two runs can share most of both. */
export class Piece {
  readonly bytes: Buffer;
  #deflated: Buffer | Promise<Buffer> | undefined;

  constructor(content: string | { readonly deflated: Buffer }) {
    this.#deflated = typeof content === "string" ? undefined : content.deflated;
    this.bytes =
      typeof content === "string"
        ? Buffer.from(content)
        : inflateRawSync(content.deflated, { finishFlush: constants.Z_SYNC_FLUSH, chunkSize: 1 << 20 });
  }

  async deflated(): Promise<Buffer> {
    // It is mostly digests, which no higher level makes smaller.
    this.#deflated ??= promisify(deflateRaw)(this.bytes, {
      level: 1,
      chunkSize: 1 << 16,
      finishFlush: constants.Z_SYNC_FLUSH,
    });
    return this.#deflated;
  }
}

/** The members of a list of nodes. A piece is taken from `other` wherever that has the very same nodes. */
export function piecesOf(
  nodes: readonly RunNode[],
  other?: { readonly nodes: readonly RunNode[]; readonly pieces: readonly Piece[] },
): Piece[] {
  return Array.from({ length: Math.ceil(nodes.length / NODES_IN_PIECE) }, (_, number) => {
    const start = number * NODES_IN_PIECE;
    const some = nodes.slice(start, start + NODES_IN_PIECE);
    const same = some.every((node, i) => node === other?.nodes[start + i]) ? other?.pieces[number] : undefined;
    return same ?? new Piece((number === 0 ? "" : ",") + JSON.stringify(some).slice(1, -1));
  });
}

/** The JSON of a run without its last brace, with `nodes` in the place of its own. */
export function openTextOf(run: object, nodes: readonly Piece[]): Piece[] {
  const rest = JSON.stringify({ ...run, nodes: undefined });
  return [new Piece(`${rest.slice(0, -1)},"nodes":[`), ...nodes, new Piece("]")];
}
