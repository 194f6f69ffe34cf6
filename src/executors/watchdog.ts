import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { ownFile } from "../text/site.ts";

/** Tracks which leaders are alive. If its input ends with no `done`, Headrace is dead, and it becomes the reaper. */
const SCRIPT = `
trap '' INT TERM HUP
while read -r change pid; do
  case $change in
    +) live[$pid]=$pid ;;
    -) unset "live[$pid]" ;;
    done) exit ;;
  esac
done
exec "$@" \${live[@]}`;

/** A process outside ours that ends a run's processes if we are killed, even by SIGKILL, which closes its pipe. */
export class Watchdog {
  readonly #input: Socket;

  constructor(mark: string) {
    const reaper = ownFile("executors/reaper.js");
    const child = spawn("bash", ["--norc", "-c", SCRIPT, "headrace-watchdog", process.execPath, reaper, mark], {
      cwd: "/",
      detached: true,
      env: { PATH: `${process.env.PATH}:/usr/bin:/bin` },
      stdio: ["pipe", "ignore", "ignore"],
    });
    this.#input = child.stdin as Socket;
    // Without bash there is no watchdog, but a pipeline of functions still runs.
    child.on("error", () => {}).unref();
    this.#input.on("error", () => {}).unref();
  }

  watch(leader: number): void {
    this.#input.write(`+ ${leader}\n`);
  }

  forget(leader: number): void {
    this.#input.write(`- ${leader}\n`);
  }

  dismiss(): void {
    this.#input.end("done\n");
  }
}
