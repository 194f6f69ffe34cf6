/// <reference types="node" preserve="true" />
import { fileURLToPath } from "node:url";
import { findPipeline } from "../../load/pipeline.ts";
import { checkOptions } from "../../run/options.ts";
import type { Job } from "../../steps/job.ts";
import { type Client, type ExecuteOptions, HttpClient, type InputAnd, type JobName, type Output } from "./client.ts";
import { Launcher, type LaunchOptions } from "./launcher.ts";

export type { Client, ExecuteOptions } from "./client.ts";
export type { LaunchOptions } from "./launcher.ts";
export { JobError } from "./link.ts";

/** A pipeline whose types are not known. */
type Untyped = Record<string, Job<unknown>>;

/**
 * A client of a server that is running. The token is `HEADRACE_TOKEN` by default.
 *
 * @example
 * const stats = await connect<typeof pipeline>(url, { token }).execute("dailyStats", { day: "2026-03-01" });
 */
export function connect<P = Untyped>(
  url: string | URL,
  options: { readonly token?: string | undefined } = {},
): Client<P> {
  return new HttpClient({ url: String(url), token: options.token ?? process.env.HEADRACE_TOKEN }) as Client<P>;
}

async function launcherOf(file: string | URL, options: LaunchOptions): Promise<Launcher> {
  const { onLog: _, ...forRuns } = options;
  checkOptions(forRuns);
  const launcher = new Launcher(findPipeline(file instanceof URL ? fileURLToPath(file) : file), options);
  await launcher.ready.catch(async (error: unknown) => {
    await launcher.stop();
    throw error;
  });
  return launcher;
}

/** Starts a server for a pipeline's file, and gives its client. The server is restarted if it dies, and ends with this process. */
export async function launch<P = Untyped>(file: string | URL, options: LaunchOptions = {}): Promise<Client<P>> {
  return new HttpClient(await launcherOf(file, options)) as Client<P>;
}

/**
 * Launches a server, runs one job, downloads its files and shuts the server down.
 *
 * @example
 * const stats = await executeOnce<typeof pipeline, "dailyStats">("pipeline.ts", "dailyStats", { day: "2026-03-01" });
 */
export async function executeOnce<P = Untyped, Name extends JobName<P> = JobName<P>>(
  file: string | URL,
  name: Name,
  ...rest: InputAnd<P[Name], LaunchOptions & ExecuteOptions>
): Promise<Output<P[Name]>> {
  const [input, { signal, ...options } = {}] = rest as [unknown, (LaunchOptions & ExecuteOptions)?];
  const client = new HttpClient(await launcherOf(file, options), true);
  return (await client.execute(name, input, { signal }).finally(() => client.shutDown())) as Output<P[Name]>;
}
