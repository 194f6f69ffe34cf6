import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { MARK } from "../executors/process-tree.ts";
import type { LivePage } from "../report/live.ts";
import { remark, warningText } from "./output.ts";

/** How long a page that is open outlasts a run that nobody can interrupt. */
const LINGER = 10_000;

export async function openInBrowser(url: string): Promise<void> {
  const program = process.env.BROWSER || (process.platform === "darwin" ? "open" : "xdg-open");
  // Without the mark of this run, since what has one is ended with it.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => name !== MARK));
  const child = spawn(program, [url], { stdio: "ignore", detached: true, env });
  child.unref();
  await once(child, "spawn").catch(() =>
    remark(warningText(`cannot start ${program}. Set BROWSER, or open ${url} yourself.`)),
  );
}

export async function serveUntilInterrupted(page: LivePage, url: string): Promise<void> {
  page.hold();
  remark(`serving ${url} until Ctrl-C`);
  await Promise.race(["SIGINT", "SIGTERM", "SIGHUP"].map((signal) => once(process, signal)));
}

export async function linger(page: LivePage): Promise<void> {
  for (const end = Date.now() + LINGER; page.view?.isWatched && Date.now() < end; ) await sleep(50);
}
