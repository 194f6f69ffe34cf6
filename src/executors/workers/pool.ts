import { type ChildProcess, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf, UserError } from "../../text/errors.ts";
import { ownFile } from "../../text/site.ts";
import type { Exit } from "../executor.ts";
import { hearChild } from "../ipc.ts";
import { endFamily, MARK } from "../process-tree.ts";
import { Watchdog } from "../watchdog.ts";
import { type Order, type Origin, type Reply, STRAY } from "./order.ts";

/** How long a step that was told to stop has to do so, before its worker is killed. */
const STOPPING = 200;
const LONGEST_OUTPUT = 1 << 16;
/** Node and the pipeline need about this much before any step runs. */
const SMALLEST_HEAP = 256 << 20;

export type ToWorker =
  { readonly type: "order"; readonly order: Order } | { readonly type: "stop"; readonly reason: string };
export type FromWorker = Reply | { readonly type: "ready" } | { readonly type: "log"; readonly line: string };

/** What starts a worker. A step's `memory` is the limit of its heap. `order` is the path of the only one that it gets. */
export function workerArgv(origin: Origin, memory: number, order?: string): string[] {
  return [
    process.execPath,
    ...origin.loader,
    ...(memory > 0 ? [`--max-old-space-size=${Math.ceil(Math.max(memory, SMALLEST_HEAP) / 2 ** 20)}`] : []),
    ownFile("executors/workers/main.js"),
    JSON.stringify({ ...origin, order }),
    ...process.argv.slice(2),
  ];
}

/** A worker ended without a reply. `output` is the last that it wrote past its step's log. */
export class Crash extends UserError {
  readonly output: string;

  constructor({ code, signal }: Pick<Exit, "code" | "signal">, output: string) {
    const isHeapFull = output.includes("heap out of memory");
    const [problem, hint] = isHeapFull
      ? ["ran out of memory", "Give the step more memory, or return a stream."]
      : code === null
        ? [
            `was killed by ${signal}`,
            signal === "SIGKILL" ? "That is often the system running out of memory." : undefined,
          ]
        : [
            `exited with status ${code}`,
            output.includes(STRAY) ? "Is an await missing as the pipeline loads?" : "To fail a step, throw an error.",
          ];
    super(`its worker ${problem}`, { hint });
    this.output = isHeapFull ? "" : output;
  }
}

export class Worker {
  /** The command that started it. */
  readonly kind: string;
  readonly #child: ChildProcess;
  readonly #mark: string;
  #output = "";
  #hear: (news: FromWorker | Crash) => void = () => {};
  #hasServed = false;
  isSound = true;

  constructor([node = "", ...args]: readonly string[], mark: string, watchdog: Watchdog) {
    this.kind = args.join(" ");
    this.#mark = mark;
    const child = spawn(node, args, {
      env: { ...process.env, [MARK]: mark },
      detached: true,
      stdio: ["ignore", "pipe", "pipe", "ipc"],
    });
    this.#child = child;
    for (const stream of [child.stdout, child.stderr]) {
      stream?.setEncoding("utf8").on("data", (text: string) => {
        this.#output = (this.#output + text).slice(-LONGEST_OUTPUT);
      });
    }
    if (child.pid !== undefined) watchdog.watch(child.pid);
    hearChild<FromWorker>(child, (message) => this.#hear(message));
    child.on("error", (error) => child.pid ?? this.#hear(new Crash({ code: 127, signal: null }, error.message)));
    child.once("exit", async (code, signal) => {
      // What it started may live on, and its last words may still be in the pipe.
      await this.kill();
      await sleep(1);
      watchdog.forget(child.pid as number);
      this.#hear(new Crash({ code, signal }, this.#output));
    });
  }

  /** Waits for its next message that is no line of a log. */
  async #answer(signal: AbortSignal, log?: (line: string) => void): Promise<FromWorker> {
    let timer: NodeJS.Timeout | undefined;
    const stop = (): void => {
      this.#send({ type: "stop", reason: messageOf(signal.reason) });
      timer = setTimeout(() => void this.kill(), STOPPING);
    };
    signal.addEventListener("abort", stop);
    if (signal.aborted) stop();
    const news = await new Promise<FromWorker | Crash>((resolve) => {
      this.#hear = (heard) => (heard instanceof Crash || heard.type !== "log" ? resolve(heard) : log?.(heard.line));
    });
    signal.removeEventListener("abort", stop);
    clearTimeout(timer);
    // A step that has given way may still have work under way.
    if (signal.aborted) await this.kill();
    signal.throwIfAborted();
    if (news instanceof Crash) throw news;
    return news;
  }

  #send(message: ToWorker): void {
    // If it has died, its exit says so.
    this.#child.send(message, () => {});
  }

  async loaded(signal: AbortSignal): Promise<void> {
    await this.#answer(signal);
  }

  /** If what an earlier step left behind has ended it, the error. */
  get strayError(): string | undefined {
    return this.#hasServed && !this.isSound ? this.#output.split(STRAY)[1]?.split("\n")[0] : undefined;
  }

  async carryOut(order: Order, signal: AbortSignal, log: (line: string) => void): Promise<Reply> {
    if (!this.isSound) throw new Crash({ code: this.#child.exitCode, signal: this.#child.signalCode }, this.#output);
    if (!this.#output.includes(STRAY)) this.#output = "";
    this.#send({ type: "order", order });
    const reply = (await this.#answer(signal, log)) as Reply;
    this.#hasServed = true;
    if (this.#output !== "") log(this.#output.trimEnd());
    return reply;
  }

  async kill(): Promise<void> {
    const { pid } = this.#child;
    this.isSound = false;
    this.#child.kill("SIGKILL");
    if (pid !== undefined) await endFamily({ mark: this.#mark, leaders: [pid] });
  }
}

/** Worker processes that have loaded the pipeline. One is started when a step finds none idle. */
export class WorkerPool {
  readonly #mark = `${randomBytes(8).toString("hex")}.`;
  #watchdog: Watchdog | undefined;
  readonly #mostIdle: number;
  readonly #workers = new Set<Worker>();
  #idle: Worker[] = [];
  #started = 0;

  constructor(mostIdle: number) {
    this.#mostIdle = mostIdle;
  }

  async take(argv: readonly string[], signal: AbortSignal): Promise<Worker> {
    const idle = this.#idle.findLast(({ kind, isSound }) => isSound && kind === argv.slice(1).join(" "));
    this.#idle = this.#idle.filter((worker) => worker !== idle);
    if (idle) return idle;
    this.#watchdog ??= new Watchdog(this.#mark);
    const worker = new Worker(argv, `${this.#mark}${++this.#started}.`, this.#watchdog);
    this.#workers.add(worker);
    await worker.loaded(signal).catch((error: unknown) => {
      this.#workers.delete(worker);
      throw error;
    });
    return worker;
  }

  giveBack(worker: Worker): void {
    const spare = worker.isSound ? this.#idle.push(worker) > this.#mostIdle && this.#idle.shift() : worker;
    if (spare) void spare.kill().then(() => this.#workers.delete(spare));
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.#workers, (worker) => worker.kill()));
    this.#watchdog?.dismiss();
  }
}
