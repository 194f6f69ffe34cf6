import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, openSync, readFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const CACHE = fileURLToPath(new URL("../../.cache", import.meta.url));

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Servers that run from one temporary folder, and are stopped together. */
export class Daemons {
  folder = mkdtempSync(join(tmpdir(), "headrace-service-"));
  #started = [];

  /** Resolves when the server's log matches `ready`. Each leads a process group, which is what is killed. */
  async start(argv, ready, options = {}) {
    const path = join(this.folder, `${this.#started.length}.log`);
    const fd = openSync(path, "a");
    const child = spawn(argv[0], argv.slice(1), {
      cwd: this.folder,
      ...options,
      env: { ...process.env, ...options.env },
      detached: true,
      stdio: ["ignore", fd, fd],
    });
    const exited = once(child, "exit");
    const daemon = {
      pid: child.pid,
      log: () => readFileSync(path, "utf8"),
      async stop(signal = "SIGKILL") {
        if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, signal);
        await exited;
      },
    };
    this.#started.push(daemon);
    for (const deadline = Date.now() + 240_000; !ready.test(daemon.log()); await sleep(100)) {
      if (child.exitCode !== null || Date.now() > deadline)
        throw new Error(`${argv[0]} did not start:\n${daemon.log().slice(-4000)}`);
    }
    return daemon;
  }

  async stop() {
    await Promise.allSettled(this.#started.map((daemon) => daemon.stop()));
    await rm(this.folder, { recursive: true, force: true, maxRetries: 10 });
  }
}
