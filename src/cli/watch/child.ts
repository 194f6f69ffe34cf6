// Does one run for `headrace run --watch`. Modules cannot be loaded twice, so each run has a process of its own.
import { once } from "node:events";
import { tellParent } from "../../executors/ipc.ts";
import { EXIT, exit, printError } from "../output.ts";
import { runVerb } from "../run.ts";
import { Errand } from "./errand.ts";
import type { News, Order } from "./messages.ts";

export async function main(): Promise<void> {
  const [order] = (await once(process, "message")) as [Extract<Order, { type: "run" | "scout" }>];
  const errand = new Errand(order.type === "scout");
  process.on("message", (next: Order) => next.type === "stop" && errand.stop(next.spared));
  process.on("disconnect", () => errand.brake.apply());
  process.channel?.unref();

  const flags = { ...order.flags, watch: false, ...(errand.isScouting && { dryRun: true }) };
  const status = await runVerb(order.args, flags, errand).catch((error: unknown) => {
    printError(error, flags.json === true);
    return EXIT.wrongCall;
  });
  await new Promise<void>((resolve) => tellParent<News>({ type: "watch", watched: [] }, resolve));
  await exit(status);
}
