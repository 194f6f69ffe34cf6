import { type ChildProcess, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { hearChild } from "../../executors/ipc.ts";
import { MARK } from "../../executors/process-tree.ts";
import { Watchdog } from "../../executors/watchdog.ts";
import type { RunOptions } from "../../run/options.ts";
import { removeTree } from "../../store/workspace.ts";
import { UserError } from "../../text/errors.ts";
import { ownFile } from "../../text/site.ts";

const MOST_RESTARTS = 3;

export interface LaunchOptions
  extends Pick<RunOptions, "store" | "root" | "params" | "jobs" | "executor" | "slurm" | "spark"> {
  /** Gets each line of the server's log. */
  readonly onLog?: ((line: string) => void) | undefined;
}

/** It goes through a pipe, since the token and Spark's settings must not show in a list of processes. */
export interface Briefing {
  readonly file: string;
  readonly options: Omit<LaunchOptions, "onLog">;
  readonly token: string;
  readonly port: number;
  readonly journal: string;
}

export type Report = { readonly url: string } | { readonly error: string };

/** Keeps a server of this process's own alive. */
export class Launcher {
  readonly token = randomBytes(24).toString("hex");
  url = "";
  /** Settles when the server is up again, if it is down. It rejects once it is down for good. */
  ready: Promise<void>;
  readonly #file: string;
  readonly #options: LaunchOptions;
  readonly #journal = mkdtempSync(join(tmpdir(), "headrace-jobs-"));
  readonly #mark = `${randomBytes(8).toString("hex")}.`;
  /** A server whose thread a step holds cannot see that its client is gone. */
  readonly #watchdog = new Watchdog(this.#mark);
  #child: ChildProcess | undefined;
  #restarts = 0;
  #isStopping = false;

  constructor(file: string, options: LaunchOptions) {
    this.#file = file;
    this.#options = options;
    this.ready = this.#start(0);
  }

  async #start(port: number): Promise<void> {
    const { onLog, ...options } = this.#options;
    const child = spawn(process.execPath, [ownFile("server/launched.js")], {
      env: { ...process.env, [MARK]: this.#mark },
      detached: true,
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    this.#child = child;
    createInterface(child.stderr as Socket).on("line", (line) => onLog?.(line));
    child.send(
      { file: this.#file, options, token: this.token, port, journal: this.#journal } satisfies Briefing,
      () => {},
    );
    const ended = once(child, "exit").then(([code, signal]) => ({
      error: `the server ended with ${signal ?? `status ${code}`}`,
    }));
    const report = await Promise.race([new Promise<Report>((resolve) => hearChild(child, resolve)), ended]);
    if ("error" in report) {
      const { error: ending } = await ended;
      if (this.url === "") throw new UserError(report.error);
      // Someone else may have its port by now.
      return this.#restart(report.error, report.error === ending ? port : 0);
    }
    this.url = report.url;
    // It must not keep a program alive that has nothing more to ask.
    for (const handle of [child, child.channel, child.stderr as Socket]) handle?.unref();
    void ended.then(({ error }) => {
      this.ready = this.#restart(error, Number(new URL(report.url).port));
      this.ready.catch(() => {});
    });
  }

  async #restart(cause: string, port: number): Promise<void> {
    if (this.#isStopping)
      throw new UserError("the server has been shut down", { hint: "Read the files of a result before shutDown()." });
    if (++this.#restarts <= MOST_RESTARTS) return this.#start(port);
    throw new UserError(`${cause}, and was not started again after ${this.#restarts - 1} restarts`, {
      hint: "The option onLog shows its log.",
    });
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    await this.ready.catch(() => {});
    const child = this.#child as ChildProcess;
    if (child.exitCode === null && child.signalCode === null) {
      child.ref();
      child.kill("SIGTERM");
      await once(child, "exit");
    }
    this.#watchdog.dismiss();
    removeTree(this.#journal);
  }
}
