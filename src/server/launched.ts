// The server that `launch` starts. It is told what to serve, and ends when its client does.
import { once } from "node:events";
import { dirname } from "node:path";
import { tellParent } from "../executors/ipc.ts";
import { removeTree } from "../store/workspace.ts";
import { messageOf } from "../text/errors.ts";
import type { Briefing, Report } from "./client/launcher.ts";
import { logTo } from "./log.ts";
import { serve } from "./serve.ts";

const log = logTo(process.stderr.write.bind(process.stderr));
const { exit } = process;
const report = tellParent<Report>;
export async function main(): Promise<void> {
  const [{ file, options, ...own }] = (await once(process, "message")) as [Briefing];
  process.stderr.on("error", () => {});
  try {
    const { url, stopped, interrupt } = await serve(
      file,
      { ...options, root: options.root ?? dirname(file) },
      { ...own, host: "127.0.0.1" },
      log,
    );
    if (process.connected) process.on("disconnect", interrupt);
    else interrupt();
    report({ url });
    await stopped;
    if (!process.connected) removeTree(own.journal);
    exit(0);
  } catch (error) {
    report({ error: messageOf(error) }, () => exit(2));
  }
}
