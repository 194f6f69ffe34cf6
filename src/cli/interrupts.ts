import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import type { Brake } from "../engine/brake.ts";
import { describeThrown } from "../executors/run-function.ts";
import { describeFailure, type FailureSummary } from "../run/summary.ts";
import { UserError } from "../text/errors.ts";
import { listed } from "../text/suggest.ts";
import { EXIT, errorText, isTerminal, printError } from "./output.ts";
import type { View } from "./view.ts";

/**
 * A function that never yields keeps Node from handling Ctrl-C. This process hears the terminal's signal too, and
 * kills Headrace if it does not answer in time. The watchdog then ends the rest.
 */
const SENTINEL = `trap 'read -r -t 5 || kill -KILL "$1"; exit' INT; read -r`;

/** Turns what can happen to the process as a whole into a stop of the run. */
export class Interrupts {
  /** Set if the run was stopped for a fault in the pipeline's code, and not by a signal. */
  crash: FailureSummary | undefined;
  /** Until this is set, an exit is one that a step brought about. */
  isFinished = false;
  #sentinel: Socket | undefined;

  constructor(brake: Brake, view: View, asJson: boolean) {
    let signals = 0;
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
      process.on(signal, () => {
        this.#sentinel?.write("\n");
        brake.apply();
        // npm and npx pass on a signal that the terminal has sent to us as well, so it takes a third to insist.
        if (++signals <= 2) return;
        this.isFinished = true;
        process.exit(EXIT.interrupted);
      });
    }
    const running = (): string => listed(view.running, 3) || "the pipeline";
    const crash = (failure: FailureSummary): void => {
      this.crash ??= failure;
      view.say(errorText(describeFailure(failure)));
      brake.apply();
    };
    process.on("uncaughtException", (error) => {
      const { place, message } = describeThrown(error);
      crash({
        step: "the pipeline",
        place,
        message: `${message}\nNothing waited for this, so it belongs to no step. Is an await missing?`,
      });
    });
    process.once("beforeExit", () =>
      crash({ step: running(), message: "it waits for a promise that nothing will ever settle" }),
    );
    process.once("exit", () => {
      if (this.isFinished) return;
      printError(
        new UserError(`process.exit was called while ${running()} was running`, {
          hint: "To fail a step, throw an error.",
        }),
        asJson,
      );
      process.exitCode = EXIT.failed;
    });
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
