import { digestBytes } from "../keys/digest.ts";
import { stringify } from "../store/formats/tagged.ts";
import type { Handle } from "../store/handles.ts";
import { UserError } from "../text/errors.ts";

type Items<T> = Iterable<T> | AsyncIterable<T>;

/** Keeps some of the items of a list, a stream or a table, in their order. */
export type Sampler = <T>(items: Items<T>) => AsyncIterable<T>;

interface Lot<T> {
  readonly item: T;
  readonly index: number;
  readonly draw: string;
  readonly weight: number;
}

function insist(holds: boolean, rule: string): void {
  if (!holds) throw new UserError(rule);
}

const checkCount = (count: number): void =>
  insist(Number.isInteger(count) && count >= 0, "the size of a sample must be a whole number");

/** Those with the lowest draws, until they weigh as much as `budget`. */
function winners<T>(lots: Lot<T>[], budget: number): Lot<T>[] {
  let weight = 0;
  return lots
    .sort((a, b) => (a.draw < b.draw ? -1 : 1))
    .filter((lot) => {
      weight += lot.weight;
      return weight - lot.weight < budget;
    });
}

/** Every item draws a lot. Only those that could still win are held, which is a few times the sample. */
async function* byLot<T>(
  items: Items<T>,
  seed: string | number,
  weigh: (item: T) => number,
  budgetOf: (total: number) => number,
): AsyncGenerator<T> {
  let [lots, index, total, held]: [Lot<T>[], number, number, number] = [[], 0, 0, 0];
  // The budget grows more slowly than the data, so a draw that has lost by a margin will not win later.
  let highest: string | undefined;
  for await (const item of items) {
    const lot = { item, index, draw: digestBytes(`${seed} ${index++}`), weight: weigh(item) };
    total += lot.weight;
    if (highest !== undefined && lot.draw > highest) continue;
    lots.push(lot);
    held += lot.weight;
    if (held < 4 * budgetOf(total) || lots.length < 1000) continue;
    lots = winners(lots, Math.max(2 * budgetOf(total), held / 2));
    [highest, held] = [lots.at(-1)?.draw, lots.reduce((sum, { weight }) => sum + weight, 0)];
  }
  for (const { item } of winners(lots, budgetOf(total)).sort((a, b) => a.index - b.index)) yield item;
}

export const samplers: {
  readonly identity: Sampler;
  /** It reads no further than it must. */
  first(count: number): Sampler;
  /** Without replacement. The same seed and items give the same sample. */
  random(count: number, options?: { readonly seed?: string | number }): Sampler;
  /** At random, about `scale * bytes ** power` bytes. By default ten times the data gives twice the sample, and 1 MB gives 64 kB. */
  shrinking(options?: { readonly scale?: number; readonly power?: number; readonly seed?: string | number }): Sampler;
} = {
  async *identity(items) {
    yield* items;
  },
  first(count) {
    checkCount(count);
    return async function* (items) {
      let left = count;
      for await (const item of left > 0 ? items : []) {
        yield item;
        if (--left === 0) return;
      }
    };
  },
  random(count, { seed = 0 } = {}) {
    checkCount(count);
    return (items) =>
      byLot(
        items,
        seed,
        () => 1,
        () => count,
      );
  },
  shrinking({ scale = 1000, power = Math.log10(2), seed = 0 } = {}) {
    insist(scale > 0 && power >= 0 && power <= 1, "a shrinking sample needs a scale above 0, and a power from 0 to 1");
    return (items) => byLot(items, seed, sizeOf, (bytes) => scale * bytes ** power);
  },
};

/** As a line of a fixture, with the files that it holds. */
function sizeOf(item: unknown): number {
  const handles: Handle[] = [];
  return Buffer.byteLength(stringify(item, "exact", handles)) + 1 + handles.reduce((sum, { size }) => sum + size, 0);
}
