import { engineOf } from "../executors/services.ts";
import type { Trace } from "../keys/code/trace.ts";
import { digestOf } from "../keys/digest.ts";
import { plainIdentity } from "../keys/identity.ts";
import { paramValue } from "../steps/param.ts";
import { type ExpandSpec, isTask } from "../steps/spec.ts";
import { type Step, specOf } from "../steps/step.ts";
import { isHandle } from "../store/handles.ts";
import { UserError } from "../text/errors.ts";
import { archive } from "./archive.ts";
import { blindSpotOf, leaksOf } from "./blind-spots.ts";
import { Cache } from "./cache.ts";
import { asFile, type Deriver, derive, pick } from "./derived.ts";
import { findingsOf, infoOf } from "./describe.ts";
import { type Call, callBack, gather } from "./expand.ts";
import { foresee } from "./foresee.ts";
import { Graph, NO_NODES, type Node, resultsOf } from "./graph.ts";
import { survey } from "./in-situ.ts";
import { Pantry } from "./ingredients.ts";
import { canRead, NeedsFinder } from "./needs.ts";
import { Progress } from "./progress.ts";
import { Reasons } from "./reasons.ts";
import { Blocked, group, type HasBytes, type Known, knownHandle, type Result } from "./result.ts";
import { Runner } from "./runner.ts";
import { Scheduler, type Suspension, type Visitor } from "./scheduler.ts";
import type { Session } from "./session.ts";
import { readSheet } from "./sheet.ts";
import type { Sources } from "./sources.ts";
import { isTaskNode, keyOfMap, type Task } from "./step-key.ts";
import { Tasks } from "./tasks.ts";
import { Values } from "./values.ts";

type Resolution = Result | readonly Node[];

const NOTHING: Known = {
  kind: "known",
  identity: plainIdentity(digestOf("nothing")),
  lineage: undefined,
  value: undefined,
  handles: [],
};

function isSuspension(resolution: Resolution): resolution is readonly Node[] {
  return Array.isArray(resolution);
}

/** Whether a node's value cannot hold a handle to the scratch files of its inputs. */
function keepsNothing({ spec }: Node): boolean {
  return isTask(spec) && (spec.settings.cache !== "ephemeral" || "builtIn" in spec);
}

/** One evaluation of a graph. It joins the scheduler, which says what is ready, to what each kind of node does. */
export class Pass implements Visitor, Deriver {
  readonly progress: Progress;
  readonly values: Values;
  readonly cache: Cache;
  readonly graph: Graph;
  /** The paths of the objects that this run would need again even if every step were cached. */
  readonly needed = new Set<string>();
  readonly #session: Session;
  readonly #sources: Sources;
  readonly #reasons: Reasons;
  readonly #tasks: Tasks;
  readonly #needs = new NeedsFinder();
  readonly #calls = new Map<Node, readonly Call[]>();
  readonly #inspect: (nodes: readonly Node[]) => void;
  #uncalled = 0;

  /** `inspect` sees the whole graph when its last callback has been called, and may refuse it by throwing. */
  constructor(session: Session, sources: Sources, inspect: (nodes: readonly Node[]) => void) {
    this.#inspect = inspect;
    this.#session = session;
    this.#sources = sources;
    this.values = new Values(session.leftovers);
    this.progress = new Progress(session);
    this.graph = new Graph(
      session.tracker,
      engineOf(session.services),
      (node) => {
        this.values.hold([...node.inputs, ...node.captured], keepsNothing(node));
        if (node.is("each", "flatMap")) this.#uncalled++;
        if (isTaskNode(node)) for (const name of node.spec.settings.passEnv) session.secrets.add(name);
      },
      session.steps,
    );
    const runner = new Runner(session, this.progress, this.values);
    const pantry = new Pantry(session, (handle) => this.cache.producerOf(handle.allBytes()[0]?.object));
    this.#reasons = new Reasons(session, pantry);
    this.cache = new Cache(session, this.progress, runner, this.#reasons);
    this.#tasks = new Tasks(session, this.progress, this.values, runner, this.cache);
  }

  addTarget(step: Step<unknown>): Node {
    const node = this.graph.add(step);
    this.values.hold([node]);
    return node;
  }

  settle(targets: readonly Node[]): Promise<void> {
    return new Scheduler(this).run(targets);
  }

  close(): void {
    this.#tasks.close();
  }

  added(node: Node): void {
    this.#session.emit({ type: "node", node: infoOf(node, this.#session.root) });
    if (isTaskNode(node)) this.#reasons.noteAdded(node);
    const warning = blindSpotOf(node);
    if (warning) this.#session.warn(warning);
  }

  visit(node: Node): Suspension | Promise<Suspension> {
    const fail = (error: unknown): undefined => {
      this.progress.block(node, this.progress.fail(node, error));
      this.values.doneReading(node);
    };
    try {
      const resolution = this.#resolve(node);
      if (resolution instanceof Promise) return resolution.then((late) => this.#take(node, late)).catch(fail);
      return this.#take(node, resolution);
    } catch (error) {
      return fail(error);
    }
  }

  #take(node: Node, resolution: Resolution): Suspension {
    if (isSuspension(resolution)) {
      node.built = resolution;
      this.values.hold(resolution);
      this.values.release(node.captured);
      node.captured = NO_NODES;
      this.values.doneReading(node);
      return resolution;
    }
    node.result = resolution;
    const findings = findingsOf(node, this.#session.root);
    if (findings) this.#session.emit({ type: "found", id: node.id, findings });
    const forwards = node.is("all", "pick") || (resolution.kind === "lazy" && !resolution.stored);
    if (!forwards) this.values.doneReading(node);
    return undefined;
  }

  #resolve(node: Node): Resolution | Promise<Resolution> {
    if (this.#session.brake.isOn || this.progress.superseded) throw new Blocked();
    if (node.built) this.#session.emit({ type: "built", id: node.id, built: node.built.map(({ id }) => id) });
    const awaited = node.built ?? node.inputs;
    // What is only waited for may be left out by a dry run or by `--only`. It must not have failed.
    const isExcused = ({ blockedBy }: Node): boolean =>
      node.is("after") && blockedBy !== undefined && blockedBy.outcome?.status !== "failed";
    const lacking = awaited.filter((other) => !other.result && !isExcused(other));
    if (lacking.length > 0) {
      throw new Blocked(
        (lacking.find((other) => other.blockedBy?.outcome?.status === "failed") ?? lacking[0])?.blockedBy,
      );
    }
    const results = resultsOf(awaited);
    const source = results[0] as Result;
    const { spec } = node;
    switch (spec.kind) {
      case "function":
      case "command":
        return node.built ? this.#repeat(node, node.built[0] as Node) : this.#task(node as Task);
      case "constant":
        return this.known(spec.value, node.code);
      case "param":
        return this.known(this.progress.insist(() => paramValue(spec, this.#session.params)));
      case "file":
      case "dir":
      case "glob":
        return this.#sources.read(spec);
      case "after":
        return NOTHING;
      case "archive":
        return archive(node as Node<typeof spec>, source as Known, this.#session);
      case "survey":
        return survey(node as Node<typeof spec>, this.#session);
      case "sheet":
        return this.#withValue(
          source,
          () => true,
          async (file) => ({
            ...this.known(await readSheet(file, spec)),
            lineage: source.lineage,
          }),
        );
      case "all":
        return group(results, spec.keys);
      case "map":
        return derive(node, source, keyOfMap(node as Node<typeof spec>), spec.fn, this);
      case "pick":
        return pick(node as Node<typeof spec>, source, this);
      case "asFile":
        return asFile(node as Node<typeof spec>, source, this.#session.views.place);
      case "flatMap":
      case "each":
        return node.built
          ? this.#gather(node as Node<ExpandSpec>, results)
          : this.#expand(node as Node<ExpandSpec>, source);
    }
  }

  known(value: unknown, given?: Trace): Result {
    if (isHandle(value)) return knownHandle(value);
    const trace = given ?? this.#session.tracker.trace(value);
    const [step] = trace.steps();
    if (step) {
      throw new UserError("a plain value holds a step, which would never be run", {
        place: specOf(step).site?.place,
        hint: "Gather steps with all([…]) or all({ … }), and give that as the input.",
      });
    }
    const handles = trace.handles().filter((handle) => "allBytes" in handle) as unknown[] as HasBytes[];
    return { kind: "known", identity: plainIdentity(trace.digest), lineage: undefined, value, handles };
  }

  async #task(task: Task): Promise<Resolution> {
    if (task.spec.settings.cache === "refresh") this.need(resultsOf(task.inputs), true);
    const resolved = await this.#tasks.resolve(task);
    return "kind" in resolved ? resolved : [resolved];
  }

  #repeat(node: Node, first: Node): Result {
    const { key, record, outputs } = first.outcome ?? {};
    const status = first.outcome || this.#session.dryRun ? "cached" : "skipped";
    this.progress.report(node, {
      status,
      reason: `same as ${first.title}`,
      key: key ?? first.result?.identity.content,
      record,
      outputs,
    });
    return first.result as Result;
  }

  need(results: readonly Result[], files: boolean): void {
    for (const { path } of this.#needs.behind(results, files).objects) this.needed.add(path);
  }

  #withValue<T>(result: Result, readsFiles: () => boolean, use: (value: unknown) => Promise<T>): Promise<T> {
    return this.cache
      .recovering(async () => use(await this.values.get(result)))
      .finally(() => this.need([result], readsFiles()));
  }

  read(result: Result): Promise<unknown> {
    return this.#withValue(
      result,
      () => false,
      async (value) => value,
    );
  }

  async #expand(node: Node<ExpandSpec>, source: Result): Promise<Resolution> {
    const { tracker } = this.#session;
    const calls = await this.#withValue(
      source,
      () => canRead(node),
      (value) => callBack(node, source, value, tracker),
    );
    this.#calls.set(node, calls);
    node.built = this.graph.addAll(calls);
    for (const warning of leaksOf(node, calls[0]?.frame)) this.#session.warn(warning);
    if (--this.#uncalled === 0) this.progress.insist(() => this.#inspect([...this.graph.nodes]));
    return node.built;
  }

  #gather(node: Node<ExpandSpec>, built: readonly Result[]): Result {
    const calls = this.#calls.get(node) ?? [];
    this.#calls.delete(node);
    return gather(node, calls, built);
  }

  /** Completes a dry run. */
  foresee(targets: readonly Result[]): Promise<void> {
    const { progress, cache } = this;
    return foresee([...this.graph.nodes], targets, { progress, cache, tasks: this.#tasks, reasons: this.#reasons });
  }
}
