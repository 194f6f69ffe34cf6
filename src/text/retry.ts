import { setTimeout as sleep } from "node:timers/promises";
import { codeOf } from "./errors.ts";

export const ATTEMPTS = 8;
const FIRST_WAIT = 100;
const LONGEST_WAIT = 5000;

const NETWORK_FAULTS =
  /^(ECONN(RESET|REFUSED|ABORTED)|EPIPE|ETIMEDOUT|E(HOST|NET)UNREACH|EAI_AGAIN|UND_ERR_|ERR_STREAM_PREMATURE)/;

/** Whether an error is the network's, and of a kind that may pass. */
export function isNetworkFault(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  return NETWORK_FAULTS.test(codeOf(error) ?? "") || error.name === "TimeoutError" || isNetworkFault(error.cause);
}

/** Whether an HTTP status asks for another try. */
export function isPassingStatus(status: number | undefined): boolean {
  return status === 408 || status === 429 || (status !== undefined && status >= 500 && status !== 501);
}

/** Waits before attempt number `failed + 1`: twice as long each time, and at random so that racers drift apart. */
export function backOff(failed: number): Promise<void> {
  return sleep(Math.min(LONGEST_WAIT, FIRST_WAIT * 2 ** (failed - 1)) * (0.25 + 0.75 * Math.random()));
}

export async function retrying<T>(
  action: () => Promise<T>,
  mayPass: (error: unknown) => boolean,
  attempts = ATTEMPTS,
): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await action();
    } catch (error) {
      if (attempt >= attempts || !mayPass(error)) throw error;
      await backOff(attempt);
    }
  }
}
