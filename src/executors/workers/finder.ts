import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { tracesOf } from "../../keys/code/step-traces.ts";
import { Tracker } from "../../keys/code/tracker.ts";
import type { Digest } from "../../keys/digest.ts";
import { installLoader } from "../../load/loader.ts";
import { untilRun } from "../../load/until-run.ts";
import type { ConstantSpec, ExpandSpec, FunctionSpec, Spec } from "../../steps/spec.ts";
import { specOf, witnessing } from "../../steps/step.ts";
import { decodeValue } from "../../store/formats/codec.ts";
import { parse } from "../../store/formats/tagged.ts";
import type { Placer } from "../../store/handles.ts";
import type { Product } from "../../store/product.ts";
import { reviveHandle, reviveResult } from "../../store/results.ts";
import { messageOf } from "../../text/errors.ts";
import { shortPath } from "../../text/site.ts";
import { borrow, placeLent } from "./lent.ts";
import { type Address, Astray, type Call, type Lent, type Origin, type Parcel, signaturesOf } from "./order.ts";

/** How many calls are remembered. The steps of one call mostly come close together. */
const CALLS_KEPT = 64;

/** The steps that the pipeline's loading made, or one call of a callback. `undefined` where a signature fits several. */
type Scope = Map<Digest, Spec | undefined>;

/** In a worker, finds the steps and rebuilds the values that an order speaks of. */
export class Finder {
  readonly #tracker: Tracker;
  readonly #top: Scope;
  readonly #calls = new Map<string, Scope>();
  readonly #place: Placer;

  private constructor(root: string, specs: readonly Spec[], place: Placer) {
    this.#tracker = new Tracker(root);
    this.#place = place;
    this.#top = this.#scopeOf(specs);
    this.#tracker.state.freeze();
  }

  static async load({ module, root, loader }: Origin, place: Placer): Promise<Finder> {
    if (loader.length === 0) installLoader();
    try {
      const [, specs] = await witnessing(() => untilRun(() => import(pathToFileURL(module).href)));
      return new Finder(root, specs, place);
    } catch (error) {
      throw new Astray(`a worker could not load ${shortPath(module)}: ${messageOf(error).split("\n")[0]}`);
    }
  }

  /** As in a run, code is read as soon as its step is made, before any step can change what it reaches. */
  #scopeOf(specs: readonly Spec[]): Scope {
    const scope: Scope = new Map();
    const inputs = specs.flatMap((spec) => (spec.kind === "function" && spec.worker ? spec.inputs.map(specOf) : []));
    const wanted = specs.filter((spec) =>
      spec.kind === "function" ? spec.worker || spec.format : "label" in spec && "fn" in spec,
    );
    for (const spec of [...wanted, ...inputs.filter(({ kind }) => kind === "constant")]) {
      const [exact, loose] = signaturesOf(spec, tracesOf(spec, this.#tracker, "duckdb"), this.#tracker);
      if (exact) scope.set(exact, spec);
      if (loose) scope.set(loose, scope.has(loose) ? undefined : spec);
    }
    return scope;
  }

  #lookUp<S extends Spec>(scope: Scope, signatures: readonly Digest[]): S {
    const spec = signatures.map((signature) => scope.get(signature)).find(Boolean);
    if (spec) return spec as S;
    throw new Astray(
      "a worker did not get the same key for it. The pipeline was edited, or it reads the time or a random value as it loads",
    );
  }

  async find<S extends Spec>({ calls, signatures }: Address): Promise<S> {
    let scope = this.#top;
    for (const path of calls) {
      scope = this.#calls.get(path) ?? (await this.#call(path, scope));
      this.#calls.delete(path);
      this.#calls.set(path, scope);
    }
    for (const path of [...this.#calls.keys()].slice(0, -CALLS_KEPT)) this.#calls.delete(path);
    return this.#lookUp(scope, signatures);
  }

  async #call(path: string, outer: Scope): Promise<Scope> {
    const call = JSON.parse(readFileSync(path, "utf8")) as Call;
    const { fn } = this.#lookUp<ExpandSpec>(outer, call.callback);
    const [item] = await this.unpack([call.item], call);
    const [, specs] = await witnessing(() => fn(item, call.index));
    return this.#scopeOf(specs);
  }

  async unpack(parcels: readonly Parcel[], lent: Lent): Promise<unknown[]> {
    return this.#unpackAll(parcels, placeLent(lent, this.#place));
  }

  /** One by one, since two callbacks at once could not tell whose steps are whose. */
  async #unpackAll(parcels: readonly Parcel[], place: Placer): Promise<unknown[]> {
    const values: unknown[] = [];
    for (const parcel of parcels) values.push(await this.#unpack(parcel, place));
    return values;
  }

  async #unpack(parcel: Parcel, place: Placer): Promise<unknown> {
    switch (parcel.kind) {
      case "group": {
        const values = await this.#unpackAll(parcel.parts, place);
        return parcel.keys ? Object.fromEntries(parcel.keys.map((key, i) => [key, values[i]])) : values;
      }
      case "text": {
        const handles = parcel.handles.map((handle) => reviveHandle(handle, borrow, place));
        return parse(parcel.text, handles);
      }
      case "file": {
        const { value } = reviveResult(parcel.result, borrow, place) as Product & { kind: "value" };
        return decodeValue(
          value,
          parcel.producer && (await this.find<FunctionSpec>(parcel.producer)).format,
          parcel.identity,
        );
      }
      case "constant":
        return (await this.find<ConstantSpec>(parcel.address)).value;
    }
  }
}
