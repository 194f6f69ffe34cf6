import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import type { Brake } from "../engine/brake.ts";
import { describeThrown } from "../executors/run-function.ts";
import { EXIT, errorText, isTerminal, remark } from "./output.ts";

/**
 * A function that never yields keeps Node from handling Ctrl-C. This process hears the terminal's signal too, and
 * kills Headrace if it does not answer in time. The watchdog then ends the rest.
 */
const SENTINEL = `trap 'read -r -t 5 || kill -KILL "$1"; exit' INT; read -r`;

/** Turns what can happen to the process as a whole into a stop of the run. */
export class Interrupts {
  /** Set if the run was stopped for a fault in the pipeline's code, and not by a signal. */
  hasCrashed = false;
  /** Until this is set, an exit is one that a step brought about. */
  isFinished = false;
  #sentinel: Socket | undefined;

  constructor(brake: Brake, say: (line: string) => void = remark) {
    let signals = 0;
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
      process.on(signal, () => {
        this.#sentinel?.write("\n");
        // npm and npx pass on a signal that the terminal has sent to us as well, so it takes a third to insist.
        brake.apply();
        if (++signals <= 2) return;
        this.isFinished = true;
        process.exit(EXIT.interrupted);
      });
    }
    const crash = (text: string): void => {
      say(errorText(text));
      this.hasCrashed = true;
      brake.apply();
    };
    process.on("uncaughtException", (error) => {
      const { place, message } = describeThrown(error);
      crash(
        `${place ? `${place}: ` : ""}${message}\n  Nothing waited for this, so it belongs to no step. Is an await missing?`,
      );
    });
    process.once("exit", () => {
      if (this.isFinished) return;
      remark(errorText("process.exit was called while steps were running\n  To fail a step, throw an error."));
      process.exitCode = EXIT.failed;
    });
    process.once("beforeExit", () => crash("a step waits for a promise that nothing will ever settle"));
  }

  /** Call this when a function step starts. */
  guardAgainstBusyLoops(): void {
    if (this.#sentinel || !isTerminal) return;
    const child = spawn("bash", ["--norc", "-c", SENTINEL, "headrace-sentinel", `${process.pid}`], {
      env: { PATH: process.env.PATH },
      stdio: ["pipe", "ignore", "ignore"],
    });
    child.on("error", () => {}).unref();
    this.#sentinel = (child.stdin as Socket).on("error", () => {}).unref();
  }
}
