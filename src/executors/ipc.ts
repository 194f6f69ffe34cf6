/*
 * A child that loads a pipeline shares `process.send` with the user's code, with its packages, and under `node --watch`
 * with Node itself. So what Headrace sends to the parent goes in an envelope, and all else is ignored.
 */

import type { ChildProcess } from "node:child_process";

/** `then` is called once it is sent, or cannot be. */
export function tellParent<T>(message: T, then: () => void = () => {}): void {
  if (process.connected) process.send?.({ headrace: message }, then);
  else then();
}

export function hearChild<T>(child: ChildProcess, hear: (message: T) => void): void {
  child.on("message", (envelope: { readonly headrace?: T } | null) => {
    if (envelope?.headrace !== undefined) hear(envelope.headrace);
  });
}
