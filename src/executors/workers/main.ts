// A worker process. It takes orders from its parent, or with the path of one order does that and ends.
import { AsyncLocalStorage } from "node:async_hooks";
import { readFileSync, writeFileSync, writeSync } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { FileDigests } from "../../keys/file-digests.ts";
import type { FunctionSpec } from "../../steps/spec.ts";
import type { Placer } from "../../store/handles.ts";
import type { Product } from "../../store/product.ts";
import { describeProduct } from "../../store/results.ts";
import { Views } from "../../store/views.ts";
import { messageOf, UserError } from "../../text/errors.ts";
import { divertOutput } from "../../text/output.ts";
import { StepFailure } from "../attempt.ts";
import { tellParent } from "../ipc.ts";
import { describeThrown, FunctionRun } from "../run-function.ts";
import { Finder } from "./finder.ts";
import { lend } from "./lent.ts";
import { Astray, type Order, type Origin, type Reply, STRAY } from "./order.ts";
import type { FromWorker, ToWorker } from "./pool.ts";

const [given = "", ...scriptArguments] = process.argv.slice(2);
const { order: onlyOrder, ...origin } = JSON.parse(given) as Origin & { order?: string };
process.argv.splice(2, Number.POSITIVE_INFINITY, ...scriptArguments);

const cwd = process.cwd();
const digests = new FileDigests(origin.root, "");
const tell = tellParent<FromWorker>;

/** The order in hand. */
let current: { readonly views: Views; readonly controller: AbortController; run?: FunctionRun } | undefined;

/** It slows promises down, so it is used only once a step has left a timer or a socket behind. */
const turns = new AsyncLocalStorage<Order>();
let idleResources = 0;
let tracked: Order | undefined;

/** Whether the code that is running now comes from a step that has ended. */
const isLeftover = (): boolean => tracked !== undefined && turns.getStore() !== tracked;

// What a step prints is its log. What the pipeline prints as it loads, the run has shown already.
divertOutput((text) => isLeftover() || current?.run?.log(text.replace(/\n$/, "")));

const place: Placer = (handle) => current?.views.place(handle) ?? Promise.reject(new UserError("its step has ended"));
const loading = Finder.load(origin, place);

async function carryOut(order: Order): Promise<Reply> {
  const { scratch, title } = order;
  let viewCount = 0;
  const views = new Views({ digests, scratchPath: () => `${scratch}.views/${++viewCount}` });
  const controller = new AbortController();
  current = { views, controller };
  try {
    const finder = await loading;
    const spec = await finder.find<FunctionSpec>(order.step);
    const inputs = await finder.unpack(order.inputs, order);
    const bench = {
      scratch,
      views,
      signal: controller.signal,
      log: (line: string) => tell({ type: "log", line }),
    };
    // Even an ephemeral value has to be encoded, to get back to the run.
    current.run = new FunctionRun({ ...spec, settings: { ...spec.settings, cache: "store" } }, inputs, bench);
    const { product, logs } = await current.run.run();
    await views.checkAll(title);
    // Node tells of a rejection that nothing awaited only at the next turn.
    await setImmediate();
    controller.signal.throwIfAborted();
    return { type: "made", result: await describeProduct(product as Product, lend), log: String(logs.stderr) };
  } catch (error) {
    if (error instanceof Astray) return { type: "astray", problem: error.problem };
    return { type: "failed", failure: error instanceof StepFailure ? error.failure : describeThrown(error) };
  } finally {
    current = undefined;
    await views.clear();
    process.chdir(cwd);
  }
}

/** For an error that is not known to be of the step in hand. Nothing can be told of what it hurt, so the worker goes. */
function leave(reason: unknown): void {
  writeSync(2, `${STRAY}${messageOf(reason)}\n`);
  process.exit(1);
}

function abort(reason: unknown): void {
  if (current?.run) current.controller.abort(reason);
  else leave(reason);
}

export async function main(): Promise<void> {
  process.on("uncaughtException", (error) => (isLeftover() ? leave(error) : abort(error)));
  process.on("beforeExit", () => abort(new UserError("it waits for a promise that nothing will ever settle")));

  if (onlyOrder === undefined) {
    process.on("disconnect", () => process.exit());
    process.on("message", async (message: ToWorker) => {
      if (message.type === "stop") return abort(new UserError(message.reason));
      // The channel would keep the process waiting for a promise that is lost.
      process.channel?.unref();
      const { order } = message;
      tracked = tracked || process.getActiveResourcesInfo().length > idleResources ? order : undefined;
      const reply = await (tracked ? turns.run(order, () => carryOut(order)) : carryOut(order));
      process.channel?.ref();
      tell(reply);
    });
    await loading.catch(() => {});
    process.channel?.unref();
    idleResources = process.getActiveResourcesInfo().length;
    process.channel?.ref();
    tell({ type: "ready" });
  } else {
    const order = JSON.parse(readFileSync(onlyOrder, "utf8")) as Order;
    const reply = await carryOut(order);
    writeFileSync(`${order.scratch}.reply`, JSON.stringify(reply));
    process.exit(reply.type === "made" ? 0 : 1);
  }
}
