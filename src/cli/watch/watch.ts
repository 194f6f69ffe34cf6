import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { hearChild } from "../../executors/ipc.ts";
import { isWithin } from "../../store/source-paths.ts";
import { WORKSPACE_FOLDER } from "../../store/workspace.ts";
import { ownFile, shortPath } from "../../text/site.ts";
import { rootOf } from "../arguments.ts";
import { EXIT, paint, printable, remark } from "../output.ts";
import type { RunFlags } from "../run.ts";
import type { News, Order } from "./messages.ts";
import { Poller } from "./poller.ts";

const SHORTEST_PAUSE = 150;
const PATIENCE = 2000;
/** The watcher rests this many times as long as a look takes, so that many files do not cost a core. */
const REST_RATIO = 5;

/** A process that does one run, or that scouts what a run would do. */
class Child {
  readonly #process: ChildProcess;
  readonly ended: Promise<unknown>;
  isRunning = true;
  #keys: readonly string[] = [];
  #patience: NodeJS.Timeout | undefined;

  constructor(order: Order, hear: (news: News) => void) {
    const output = order.type === "scout" ? "ignore" : "inherit";
    this.#process = fork(ownFile("cli/watch/child.js"), { stdio: ["ignore", output, output, "ipc"] });
    hearChild<News>(this.#process, (news) => {
      if (news.type === "running") this.#keys = news.keys;
      else if (news.type === "stopping") clearTimeout(this.#patience);
      else hear(news);
    });
    this.ended = Promise.all([once(this.#process, "exit"), once(this.#process, "disconnect")]).then(() => {
      this.isRunning = false;
    });
    this.#send(order);
  }

  #send(order: Order): void {
    // It may have ended a moment ago, which is as good as obeying.
    if (this.#process.connected) this.#process.send(order, () => {});
  }

  /** A function that never yields keeps the process from hearing this. If nothing in it is spared, it is killed. */
  stop(spared: readonly string[]): void {
    this.#send({ type: "stop", spared });
    clearTimeout(this.#patience);
    this.#patience = setTimeout(
      () => this.#keys.some((key) => spared.includes(key)) || this.#process.kill("SIGKILL"),
      PATIENCE,
    );
  }
}

/**
 * Runs a pipeline again whenever its code or data changes. If a run is under way, a scout works out the new keys.
 * The running steps that still have one of them may finish, and the others are cancelled.
 */
export async function watch(file: string, args: readonly string[], flags: RunFlags): Promise<number> {
  const root = rootOf(file);
  const ownFolders = [
    join(root, WORKSPACE_FOLDER),
    resolve(flags.out ?? join(root, "results")),
    ...(flags.store ? [resolve(flags.store)] : []),
  ];
  const poller = new Poller(root, (path) => isWithin(path, ownFolders));
  let adding: Promise<unknown> = Promise.resolve();
  let isInterrupted = false;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => {
      isInterrupted = true;
    });
  }

  const start = async (): Promise<Child> => {
    await adding;
    poller.clear();
    const since = Date.now();
    adding = poller.add({ kind: "file", path: file }, since);
    const child = new Child({ type: "run", args, flags }, (news) => {
      if (news.type === "watch") for (const what of news.watched) adding = adding.then(() => poller.add(what, since));
    });
    return child;
  };

  let child = await start();
  let isDue = false;
  let isIdle = false;
  for (let pause = SHORTEST_PAUSE; !isInterrupted; await sleep(pause)) {
    const began = Date.now();
    const changed = await poller.changed();
    pause = Math.max(SHORTEST_PAUSE, REST_RATIO * (Date.now() - began));
    if (changed !== undefined) {
      if (!isDue) remark(paint.cyan(`${printable(shortPath(changed))} changed`));
      isDue = true;
      if (child.isRunning) child.stop(await scout(args, flags));
    } else if (isDue && !child.isRunning) {
      // A look that finds no further change means that whatever was saving files has finished.
      [child, isDue, isIdle] = [await start(), false, false];
    } else if (!child.isRunning && !isIdle) {
      await adding;
      remark(paint.dim("watching for changes; press Ctrl-C to stop"));
      isIdle = true;
    }
  }

  child.stop([]);
  await child.ended;
  return EXIT.interrupted;
}

async function scout(args: readonly string[], flags: RunFlags): Promise<string[]> {
  const keys: string[] = [];
  await new Child({ type: "scout", args, flags }, (news) => news.type === "wanted" && keys.push(news.key)).ended;
  return keys;
}
