import { types } from "node:util";
import { type Digest, digestOf } from "../digest.ts";
import { builtinName, indexBuiltins, isPureBuiltin } from "./builtins.ts";
import { CallbackWrites } from "./callback-writes.ts";
import { type Description, type Fact, unseen } from "./facts.ts";
import { functionSyntax, sourceOf } from "./function-syntax.ts";
import { Functions } from "./functions.ts";
import { slotsOf, withClosuresOf } from "./inspector.ts";
import { isObject, Merkle, snapshot } from "./merkle.ts";
import { Modules } from "./modules.ts";
import { describeObject } from "./objects.ts";
import { Project } from "./project.ts";
import { type Eyes, SharedState } from "./shared-state.ts";
import { Trace } from "./trace.ts";

/** Works out the code identity of functions, and the identity of plain values, for one run. */
export class Tracker {
  readonly project: Project;
  readonly modules: Modules;
  readonly state: SharedState;
  readonly writes = new CallbackWrites(this);
  readonly #functions: Functions;
  readonly #merkle: Merkle<Fact>;
  readonly #environment = { ...process.env };

  /** A tracker that is `literal` reads every value as it is now, even one that an earlier run's steps changed. */
  constructor(root: string, literal = false) {
    this.project = new Project(root);
    this.modules = new Modules(this.project);
    let later: Tracker | undefined;
    const eyes: Eyes = {
      lookAgain: () => {
        later = undefined;
      },
      current: (value) => {
        later ??= new Tracker(root, true);
        return later.digestOfValue(value);
      },
      first: (value) => (isObject(value) ? snapshot(this.#merkle.vertexOf(value)) : value),
      isPackaged: (value) => this.kindOf(value) === "holder" && this.trace(value).hasPackages(),
    };
    this.state = new SharedState(literal ? undefined : eyes);
    this.#functions = new Functions(this.project, this.modules, this.state);
    this.#merkle = new Merkle(
      (value) => this.#tryToDescribe(value),
      (text) => this.project.portable(text),
    );
  }

  #tryToDescribe(value: object): Description {
    try {
      return this.#describe(value);
    } catch (error) {
      if (error instanceof TypeError) return unseen(`a value that cannot be read (${error.message})`);
      throw error;
    }
  }

  #describe(value: object): Description {
    if (value === process.env) return unseen("the whole of process.env");
    if (types.isProxy(value)) return { items: ["proxy", ...slotsOf(value, "Target", "Handler")] };
    const name = builtinName(value);
    if (name !== undefined) return { items: ["built in", name], isWorldly: !isPureBuiltin(name) };
    return typeof value === "function"
      ? this.#functions.describe(value)
      : (this.modules.describe(value) ?? describeObject(value));
  }

  digestOfValue(value: unknown): Digest {
    if (isObject(value)) indexBuiltins();
    return this.#merkle.digestOf(value);
  }

  /** Whether a value is plain data, one of the user's functions, or something else that leads to code. */
  kindOf(value: unknown): "value" | "link" | "holder" {
    const vertex = isObject(value) ? this.#merkle.vertexOf(value) : undefined;
    if (!vertex?.bearsFacts) return "value";
    return vertex.facts.some(({ kind }) => kind === "file") ? "link" : "holder";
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
    const digest = digestIfClosed(fn);
    return digest ? new Trace(this, digest, undefined, []) : this.trace(fn, passEnv);
  }
}

function digestIfClosed(fn: object): Digest | undefined {
  const syntax = types.isProxy(fn) ? undefined : functionSyntax(sourceOf(fn));
  const isClosed = syntax?.references.length === 0 && syntax.imports.length === 0 && !syntax.borrowsThis;
  return isClosed ? syntax.digest : undefined;
}

/** Calls `use`, which is going to trace some entries, in a way that makes that quicker. */
export function expectingEntries<T>(fns: readonly object[], use: () => T): T {
  const isPlain = (fn: object): boolean => !types.isProxy(fn) && !Object.hasOwn(fn, "prototype");
  return withClosuresOf(
    fns.filter((fn) => isPlain(fn) && !digestIfClosed(fn)),
    use,
  );
}

/** Whether a function can tell in what order its inputs were written. */
export function seesInputOrder(fn: object): boolean {
  return !functionSyntax(sourceOf(fn))?.destructures;
}
