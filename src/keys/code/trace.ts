import { statSync } from "node:fs";
import type { Step } from "../../steps/step.ts";
import { UserError } from "../../text/errors.ts";
import { abridge, type Digest, digestOf, type Field } from "../digest.ts";
import type { StandIn } from "../identity.ts";
import type { Fact } from "./facts.ts";
import type { Vertex } from "./merkle.ts";
import type { Tracker } from "./tracker.ts";

type FactOf<Kind> = Extract<Fact, { kind: Kind }>;

/** The pieces of a trace by name, each with a little of its digest, for saying later which of them changed. */
export type Parts = Readonly<Record<string, string>>;

/** All that a function or a value reaches. */
export class Trace {
  readonly digest: Digest;
  readonly #vertex: Vertex<Fact> | undefined;
  readonly #tracker: Tracker;
  /** Parts that came from the environment or from widening, and so are not facts of the vertex. */
  readonly #added: [name: string, digest: Digest][] = [];
  /** What could not be seen into. */
  readonly unseen: readonly string[];

  constructor(tracker: Tracker, digest: Digest, vertex: Vertex<Fact> | undefined, passEnv: readonly string[]) {
    this.#tracker = tracker;
    this.#vertex = vertex;
    const facts = this.#facts();
    const of = <Kind extends Fact["kind"]>(kind: Kind): FactOf<Kind>[] => only(facts, kind);

    for (const name of new Set(
      of("env")
        .map((fact) => fact.name)
        .sort(),
    )) {
      if (!passEnv.includes(name)) this.#added.push([`env ${name}`, tracker.digestOfVariable(name)]);
    }
    this.unseen = [...new Set(of("unseen").map((fact) => fact.what))];
    if (this.unseen.length > 0) {
      // Whatever made the unseen value is in one of the files that the code is in, or in one that those import.
      for (const [path, whole] of tracker.modules.withImports(of("file").map((fact) => fact.path))) {
        const name = `code something in ${tracker.project.nameOf(path)}, which counts whole because of ${this.unseen[0]}`;
        this.#added.push([name, whole]);
      }
    }
    const added = this.#added.map(([, part]) => part);
    this.digest = added.length === 0 ? digest : digestOf("trace", digest, added);
  }

  #facts(): Fact[] {
    return this.#vertex?.bearsFacts ? this.#vertex.allFacts() : [];
  }

  /** The files, folders and streams among the values. */
  handles(): StandIn[] {
    return only(this.#facts(), "handle").map((fact) => fact.handle);
  }

  steps(): Step<unknown>[] {
    return only(this.#facts(), "step").map((fact) => fact.step);
  }

  /** The user's files that the code is in. */
  files(): string[] {
    return this.#facts().flatMap((fact) => (fact.kind === "file" || fact.kind === "unloaded" ? [fact.path] : []));
  }

  reads(variables: ReadonlySet<string>): string | undefined {
    const names = this.#facts().flatMap((fact) =>
      fact.kind === "value" ? fact.variable : fact.kind === "env" ? `process.env.${fact.name}` : [],
    );
    return names.find((name) => variables.has(name));
  }

  /** The captured objects, each with the name of a variable that leads to it. */
  objects(): [variable: string, object: object][] {
    return only(this.#facts(), "value").flatMap(({ variable, value, holder = value }) =>
      typeof holder === "object" && holder !== null ? [[variable, holder] as [string, object]] : [],
    );
  }

  /** The outer variables that some of the code assigns to. */
  assigned(): string[] {
    return only(this.#facts(), "assigns").map((fact) => fact.variable);
  }

  /** The name of a captured value through which something unseen is reached. */
  wayToUnseen(): string | undefined {
    const leads = ({ value }: FactOf<"value">): boolean => this.#tracker.trace(value).unseen.length > 0;
    return only(this.#facts(), "value").findLast(leads)?.name;
  }

  /** Whether the value is itself a step, a handle or a function of Headrace's. */
  isHeadraces(): boolean {
    return this.#vertex?.facts.some(({ kind }) => kind === "api" || kind === "step" || kind === "handle") ?? false;
  }

  hasPackages(): boolean {
    return only(this.#facts(), "code").some((fact) => fact.name.startsWith("package "));
  }

  /** Whether it does the same whenever it has the same digest. A package, a file or the clock could make it not. */
  isPure(): boolean {
    return !this.#vertex?.isWorldly && this.unseen.length === 0 && !this.hasPackages();
  }

  /** Tells apart two values that differ only in which step stands where. */
  wiring(numberOf: (step: Step<unknown>) => number): Field {
    if (this.steps().length === 0) return null;
    return this.#vertex?.wiring((fact) => (fact.kind === "step" ? numberOf(fact.step) : -1)) ?? null;
  }

  calls(api: string): boolean {
    return only(this.#facts(), "api").some((fact) => fact.name === api);
  }

  /** A module behind `import()` is hashed before it is loaded. If it was edited in between, the key is not its own. */
  assertUnedited(): void {
    for (const { path, modified } of only(this.#facts(), "unloaded")) {
      if (statSync(path, { throwIfNoEntry: false })?.mtimeMs === modified) continue;
      throw new UserError(`${this.#tracker.project.nameOf(path)} was edited during the run`, { hint: "Run again." });
    }
  }

  parts(): Parts {
    const digests = new Map<string, Set<Digest>>();
    const add = (name: string, digest: Digest): unknown =>
      digests.set(name, (digests.get(name) ?? new Set()).add(digest));
    for (const fact of this.#facts()) {
      if (fact.kind === "code") add(`code ${fact.name}`, fact.digest);
      else if (fact.kind === "value") {
        // A value that leads to code changes when that code does, so it is a cause only if nothing else is.
        const kind = this.#tracker.kindOf(fact.value);
        add(`${kind} ${fact.name}`, this.#tracker.digestOfValue(fact.value));
      }
    }
    for (const [name, digest] of this.#added) add(name, digest);
    return Object.fromEntries([...digests].map(([name, set]) => [name, abridge(digestOf("part", [...set].sort()))]));
  }
}

function only<Kind extends Fact["kind"]>(facts: readonly Fact[], kind: Kind): FactOf<Kind>[] {
  return facts.filter((fact): fact is FactOf<Kind> => fact.kind === kind);
}
