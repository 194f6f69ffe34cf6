// What a Slurm job runs. It takes steps from a folder of tickets, and runs each as this machine would.
import { existsSync, renameSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf, messageOf } from "../../text/errors.ts";
import { abortAfter } from "../attempt.ts";
import { LocalExecutor } from "../local.ts";
import * as tickets from "./tickets.ts";

/** How long it waits for another step, which may be the next of a chain. */
const LINGER = 1000;
const LOOK_EVERY = 50;
const CHECK_EVERY = 5000;
/** What the cluster tells a job of its allocation, which its steps need for srun, GPUs and local disks. */
const OF_THE_JOB = /^(SLURMD?_|(CUDA|ROCR)_VISIBLE_DEVICES$|GPU_DEVICE_ORDINAL$|TMPDIR$)/;

const [folder = "", share] = process.argv.slice(2);
const { SLURM_ARRAY_JOB_ID, SLURM_ARRAY_TASK_ID, SLURM_JOB_ID } = process.env;
const job = SLURM_ARRAY_JOB_ID ? `${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}` : SLURM_JOB_ID;
const executor = new LocalExecutor({});
let controller = new AbortController();
let isEnding = false;

function end(): void {
  isEnding = true;
  controller.abort();
}

async function carryOut({ launch, inherited, timeout }: tickets.Ticket): Promise<tickets.Receipt> {
  const taken = Object.entries(process.env).filter(([name]) => inherited.includes(name) || OF_THE_JOB.test(name));
  const env = { ...(Object.fromEntries(taken) as Record<string, string>), ...launch.env };
  controller = new AbortController();
  const timer = abortAfter(timeout, controller);
  const started = Date.now();
  const outcome = await executor.run({ ...launch, env }, controller).then(
    (exit) => ({ exit: { ...exit, duration: Date.now() - started } }),
    (error: unknown) =>
      controller.signal.aborted ? { isTimedOut: true } : { fault: { message: messageOf(error), code: codeOf(error) } },
  );
  clearTimeout(timer);
  return {
    ...outcome,
    files: tickets.filesAt([launch.stdout, launch.stderr, ...launch.outputs, ...launch.byproducts]),
  };
}

/** Whether the job may go on. After a failure it ends, so that Slurm says whether memory was the cause. */
async function serve(number: number, path: string): Promise<boolean> {
  const ticket = tickets.readWhole<tickets.Ticket>(path);
  if (!ticket) return false;
  console.error(`running ${ticket.title}`);
  // The run cancels the job too, but Slurm may be out of its reach.
  const watch = setInterval(() => existsSync(path) || end(), CHECK_EVERY);
  const receipt = await carryOut(ticket).finally(() => clearInterval(watch));
  // Slurm signals all of a job's processes. A command that answers by exiting with 0 has not finished its outputs.
  await sleep(1);
  if (isEnding) return false;
  const isHandedIn = tickets.wins(() => {
    tickets.writeWhole(tickets.receiptPath(folder, number), receipt);
    renameSync(path, tickets.ticketPath(folder, number, { state: "done", job }));
  });
  return isHandedIn && tickets.isSuccess(receipt, ticket.launch.okCodes);
}

async function work(): Promise<void> {
  let [served, idleSince] = [0, Date.now()];
  const hasTime = (): boolean => !isEnding && (served === 0 || performance.now() < Number(share));
  while (hasTime() && Date.now() - idleSince < LINGER && existsSync(folder)) {
    for (const [number, standing] of tickets.listTickets(folder)) {
      const path = tickets.ticketPath(folder, number, { state: "taken", job });
      if (standing.state !== "waiting" || !hasTime()) continue;
      if (!tickets.wins(() => renameSync(tickets.ticketPath(folder, number, standing), path))) continue;
      if (!(await serve(number, path))) return;
      [served, idleSince] = [served + 1, Date.now()];
    }
    await sleep(LOOK_EVERY);
  }
}

export async function main(): Promise<void> {
  process.on("SIGTERM", end);
  await work().finally(() => executor.close());
}
