import type { UserError } from "../text/errors.ts";
import { nearest } from "../text/suggest.ts";
import { flagOf } from "../text/units.ts";
import { renderPath } from "./render.ts";
import type { Resolver } from "./resolve.ts";
import { describe, faultAt, numberedIn, type Shape, type Tree } from "./tree.ts";
import { durationOf, sizeOf } from "./units.ts";

/** A value that is set, which can be read as a type. Text counts as what it spells, since variables are text. */
export class Setting {
  readonly path: readonly string[];
  readonly shape: Shape;
  readonly resolver: Resolver;

  constructor(path: readonly string[], shape: Shape, resolver: Resolver) {
    this.path = path;
    this.shape = shape;
    this.resolver = resolver;
  }

  #below(key: string, tree: Tree | undefined): Setting | undefined {
    const shape = tree && this.resolver.shapeOf(tree);
    return shape && !(shape.kind === "scalar" && shape.value === null)
      ? new Setting([...this.path, key], shape, this.resolver)
      : undefined;
  }

  fault(problem: string, hint?: string): UserError {
    return faultAt(this.shape, `${renderPath(this.path) || "the config"} ${problem}`, hint);
  }

  /** It refuses what `read` makes nothing of. */
  as<T>(expected: string, read: (text: string) => T | undefined): T {
    const value = this.shape.kind === "scalar" ? read(this.shape.text) : undefined;
    if (value !== undefined) return value;
    throw this.fault(`must be ${expected}${this.shape.kind === "scalar" ? "" : `, but is ${describe(this.shape)}`}`);
  }

  get fields(): ReadonlyMap<string, Tree> {
    if (this.shape.kind === "object") return this.shape.fields;
    throw this.fault(`must be an object, but is ${describe(this.shape)}`);
  }

  /** Null means unset. */
  get(key: string): Setting | undefined {
    return this.#below(key, this.fields.get(key));
  }

  /** The same object without some keys. Substitutions still find those. */
  without(keys: readonly string[]): Setting {
    const fields = new Map([...this.fields].filter(([key]) => !keys.includes(key)));
    return new Setting(this.path, { kind: "object", fields, at: this.shape.at }, this.resolver);
  }

  entries(): [string, Setting][] {
    return [...this.fields.keys()].flatMap((key) => {
      const setting = this.get(key);
      return setting ? [[key, setting] as [string, Setting]] : [];
    });
  }

  /** One value stands for a list of it, and an object with numbers for keys for a list of its values. */
  list(): Setting[] {
    if (this.shape.kind === "list") return this.shape.items.flatMap((item, i) => this.#below(`${i}`, item) ?? []);
    const entries = this.shape.kind === "object" ? this.entries() : [];
    const items = numberedIn(entries);
    return items.length > 0 && items.length === entries.length ? items : [this];
  }

  text(): string {
    return this.as("text that is not empty", (text) => text || undefined);
  }

  texts(): string[] {
    return this.list().map((item) => item.text());
  }

  whole(least: number, most = Number.POSITIVE_INFINITY): number {
    const range = Number.isFinite(most) ? `from ${least} to ${most}` : `${least} or more`;
    return this.as(`a whole number, ${range}`, (text) =>
      /^\d+$/.test(text) && Number(text) >= least && Number(text) <= Math.min(most, Number.MAX_SAFE_INTEGER)
        ? Number(text)
        : undefined,
    );
  }

  flag(): boolean {
    return this.as("true or false", flagOf);
  }

  oneOf<T extends string>(...words: T[]): T {
    return this.as(`one of ${words.join(", ")}`, (text) => words.find((word) => word === text));
  }

  duration(): number {
    return this.as('a duration such as "90s" or "2 hours"', durationOf);
  }

  size(): number {
    return this.as('a size such as "512M" or "8G"', sizeOf);
  }

  /** Warns of the keys that are not among `known`. With `isOpen`, only of those that look like one of them. */
  checkKeys(known: readonly string[], warn: (message: string) => void, isOpen = false): void {
    for (const [key, { at }] of this.fields) {
      const near = known.includes(key) ? key : (nearest(key.replace(/[-_]/g, ""), known) ?? nearest(key, known));
      if (near === key || (isOpen && near === undefined)) continue;
      const hint = near === undefined ? `The settings there are: ${known.join(", ")}.` : `Did you mean "${near}"?`;
      warn(`${at.source.siteAt(at.offset).place}: there is no setting ${renderPath([...this.path, key])}. ${hint}`);
    }
  }

  /** The values below it, by their paths with dots. With `withObjects`, the objects on the way too. */
  flattened(withObjects: boolean, prefix = ""): [string, Setting][] {
    // This refuses a value that is nested without end.
    if (prefix === "") this.resolver.valueOf(this.shape);
    return this.entries().flatMap(([key, setting]): [string, Setting][] => {
      if (setting.shape.kind !== "object") return [[prefix + key, setting]];
      return [
        ...(withObjects ? [[prefix + key, setting] as [string, Setting]] : []),
        ...setting.flattened(withObjects, `${prefix}${key}.`),
      ];
    });
  }
}
