import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { loadProgram } from "../languages/program.ts";
import { configOf, definedIn, type ServerSettings, withConfig } from "../run/configured.ts";
import { openHost } from "../run/host.ts";
import { checkParams, warnOfNearMisses } from "../run/names.ts";
import { checkOptions, type RunOptions } from "../run/options.ts";
import { nodesOf } from "../run/program-graph.ts";
import { keepHeapTight } from "../run/tuning.ts";
import { codeOf, messageOf, UserError } from "../text/errors.ts";
import { divertOutput } from "../text/output.ts";
import { Desk } from "./desk.ts";
import type { Log } from "./log.ts";
import { Pages } from "./pages.ts";
import { Routes } from "./routes.ts";

const DEFAULTS = { host: "127.0.0.1", port: 7411, queue: 1000 };
const SAVE_EVERY = 60_000;
/** How long answers that are under way may take, once all jobs are over. */
const LAST_ANSWERS = 5000;

export interface ServerOptions extends ServerSettings {
  readonly lists?: readonly string[] | undefined;
  /** A config file to read over the pipeline's own. */
  readonly config?: string | undefined;
  /** A folder for the journal, in the place of `.headrace/jobs`. */
  readonly journal?: string | undefined;
}

export interface Serving {
  readonly url: string;
  /** Set if none was given. */
  readonly madeToken: string | undefined;
  /** Resolves when the server has stopped. */
  readonly stopped: Promise<unknown>;
  /** Stops without finishing its jobs. They stay in the journal. */
  interrupt(): void;
}

/** It is kept, so that clients can go on after a restart. */
function tokenIn(folder: string): string {
  const path = join(folder, "token");
  if (!existsSync(path)) writeFileSync(path, `${randomBytes(24).toString("hex")}\n`, { mode: 0o600 });
  return readFileSync(path, "utf8").trim();
}

async function listen(server: Server, host: string, port: number): Promise<AddressInfo> {
  await once(server.listen({ host, port, backlog: 4096 }), "listening").catch((error: unknown) => {
    throw new UserError(
      `cannot listen on ${host}:${port}: ${codeOf(error) === "EADDRINUSE" ? "the port is in use" : messageOf(error)}`,
      {
        hint: "Choose another with --host or --port. Port 0 is any free one.",
      },
    );
  });
  return server.address() as AddressInfo;
}

/** Turns this process into a job server. SIGTERM and SIGINT drain it, and a second one interrupts it. */
export async function serve(
  file: string,
  given: RunOptions & { readonly root: string },
  flags: ServerOptions,
  log: Log,
): Promise<Serving> {
  keepHeapTight();
  const warn = (message: string): void => log("warn", "warning", { message });
  const { jobs, executor, params } = given;
  const set = { store: given.store, jobs, executor, params, host: flags.host, port: flags.port, token: flags.token };
  const config = await configOf(dirname(file), given.root, flags.config, warn, "all", set);
  const options = withConfig(given, config);
  checkOptions(options);
  const own = {
    ...config.server?.(),
    ...definedIn({ token: process.env.HEADRACE_TOKEN || undefined }),
    ...definedIn(flags),
  };
  const chosen = own.token;
  // Steps and workers would inherit it.
  delete process.env.HEADRACE_TOKEN;
  divertOutput((text) => log("info", "output", { text: text.trimEnd() }));
  const program = await loadProgram(file, { params: options.params, lists: own.lists });
  program.warnings?.forEach(warn);
  const named = Object.keys(given.params ?? {});
  if (named.length > 0) checkParams(named, nodesOf(program, given.root));
  warnOfNearMisses({ params: options.params ?? {}, steps: {}, warn }, []);
  let isInterrupted = false;
  const host = await openHost(options, { file }, warn, () => isInterrupted);
  const token = chosen ?? tokenIn(host.workspace.folder);
  if (!/^[!-~]+$/.test(token)) throw new UserError("the token must be visible ASCII characters, with no spaces");

  const server = createServer({ keepAliveTimeout: 65_000 });
  const bound = own.host ?? DEFAULTS.host;
  const { address, port } = await listen(server, bound, own.port ?? DEFAULTS.port);
  const isOnLoopback = /^(127\.|::1$)/.test(address);
  const hosts = [bound, ...(isOnLoopback ? [] : [hostname()]), ...(own.allowHosts ?? [])].map((name) =>
    name.toLowerCase(),
  );
  const desk = new Desk({
    file,
    program,
    options,
    host,
    queue: own.queue ?? DEFAULTS.queue,
    journal: own.journal,
    log,
  });
  const store = host.openStore("", warn);
  const pages = new Pages(desk, store, host.pipeline.id);
  server.on("request", new Routes(desk, pages, store.objects, { token, hosts, isOnLoopback }, log).answer);

  const { exit } = process;
  process.exit = () => {
    throw new UserError("it called process.exit", { hint: "To fail a step, throw an error." });
  };
  process.on("uncaughtException", (error) => desk.blame(error));
  setInterval(() => host.workspace.close(), SAVE_EVERY).unref();
  const url = `http://${address.includes(":") ? `[${address}]` : address}:${port}`;
  log("info", "listening", { url, pid: process.pid, jobs: desk.names });
  desk.resume();

  let drain = (): void => {};
  const interrupt = (): void => {
    isInterrupted = true;
    desk.interrupt();
    drain();
  };
  const stopped = new Promise<void>((resolve) => {
    drain = resolve;
    for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => (desk.isDraining ? interrupt() : drain()));
  }).then(async () => {
    log("info", "draining", { running: desk.running.length });
    await desk.drain();
    const closed = once(server.close(), "close");
    const closing = setInterval(() => server.closeIdleConnections(), 20);
    await Promise.all([host.close(false), isInterrupted || Promise.race([closed, sleep(LAST_ANSWERS)])]);
    clearInterval(closing);
    host.workspace.close();
    log("info", "stopped");
    process.exit = exit;
  });
  return { url, madeToken: chosen === undefined ? token : undefined, stopped, interrupt };
}
