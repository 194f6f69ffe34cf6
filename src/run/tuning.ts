import { setFlagsFromString } from "node:v8";

/*
 * V8's defaults suit a program that runs a few hot loops over short-lived objects. A large run has much lukewarm code,
 * and a graph that is nearly all live. A short run is left alone, since Node's own code loads slowly once a flag is set.
 */

/** V8 lets a heap grow to four times what is live before it collects. */
export function keepHeapTight(): void {
  setFlagsFromString("--heap-growing-percent=30");
}

export function tuneForNode(id: number): void {
  if (id === 50_000) keepHeapTight();
  if (id !== 500) return;
  setFlagsFromString("--semi-space-growth-factor=16");
  // To optimise all that each step passes through takes a core from the steps, for longer than it saves.
  if (process.versions.node.startsWith("20.")) setFlagsFromString("--interrupt-budget=1500000");
}
