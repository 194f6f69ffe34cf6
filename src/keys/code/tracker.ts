import { types } from "node:util";
import { type Digest, digestOf } from "../digest.ts";
import { builtinName, indexBuiltins } from "./builtins.ts";
import { type Description, type Fact, unseen } from "./facts.ts";
import { Functions } from "./functions.ts";
import { slotsOf } from "./inspector.ts";
import { isObject, Merkle, snapshot } from "./merkle.ts";
import { Modules } from "./modules.ts";
import { describeObject } from "./objects.ts";
import { Project } from "./project.ts";
import { type Eyes, SharedState } from "./shared-state.ts";
import { functionSyntax, sourceOf } from "./syntax.ts";
import { Trace } from "./trace.ts";

/** Works out the code identity of functions, and the identity of plain values, for one run. */
export class Tracker {
  readonly project: Project;
  readonly modules: Modules;
  readonly state: SharedState;
  readonly #functions: Functions;
  readonly #merkle: Merkle<Fact>;
  readonly #environment = { ...process.env };

  /** A tracker that is `literal` reads every value as it is now, even one that an earlier run's steps changed. */
  constructor(root: string, literal = false) {
    this.project = new Project(root);
    this.modules = new Modules(this.project);
    const eyes: Eyes = {
      current: (value) => new Tracker(root, true).digestOfValue(value),
      first: (value) => (isObject(value) ? snapshot(this.#merkle.vertexOf(value)) : value),
    };
    this.state = new SharedState(literal ? undefined : eyes);
    this.#functions = new Functions(this.project, this.modules, this.state);
    this.#merkle = new Merkle(
      (value) => this.#describe(value),
      (text) => this.project.portable(text),
    );
  }

  #describe(value: object): Description {
    if (value === process.env) return unseen("the whole of process.env");
    if (types.isProxy(value)) return { items: ["proxy", ...slotsOf(value, "Target", "Handler")] };
    const name = builtinName(value);
    if (name !== undefined) return { items: ["built in", name] };
    return typeof value === "function"
      ? this.#functions.describe(value)
      : (this.modules.describe(value) ?? describeObject(value));
  }

  digestOfValue(value: unknown): Digest {
    if (isObject(value)) indexBuiltins();
    return this.#merkle.digestOf(value);
  }

  leadsOn(value: unknown): boolean {
    return isObject(value) && this.#merkle.vertexOf(value).bearsFacts;
  }

  digestOfVariable(name: string): Digest {
    return digestOf("env", this.digestOfValue(this.#environment[name]));
  }

  /** Reads a value and all that it reaches. The variables in `passEnv` are left out. */
  trace(value: unknown, passEnv: readonly string[] = []): Trace {
    const digest = this.digestOfValue(value);
    return new Trace(this, digest, isObject(value) ? this.#merkle.vertexOf(value) : undefined, passEnv);
  }

  /** Like {@link trace}, for a function that only Headrace calls. One with no free names needs no inspector. */
  traceEntry(fn: object, passEnv?: readonly string[]): Trace {
    const syntax = types.isProxy(fn) ? undefined : functionSyntax(sourceOf(fn));
    const isClosed = syntax?.references.length === 0 && syntax.imports.length === 0 && !syntax.borrowsThis;
    return isClosed ? new Trace(this, syntax.digest, undefined, []) : this.trace(fn, passEnv);
  }
}

/** Whether a function can tell in what order its inputs were written. */
export function seesInputOrder(fn: object): boolean {
  return !functionSyntax(sourceOf(fn))?.destructures;
}
