import { rmSync, writeFileSync } from "node:fs";
import { endOf, type Logs } from "../executors/attempt.ts";
import { redact } from "../executors/environment.ts";
import { digestBytes } from "../keys/digest.ts";
import { ScratchBytes } from "../store/bytes.ts";
import type { StoredObject } from "../store/objects.ts";
import type { StepRecord } from "../store/record.ts";
import type { Shipment } from "../store/results.ts";

const LONGEST_LOG_END = 1500;

/** The last of what a step printed, which its record holds in place. */
export function logEndOf({ stdout, stderr }: Logs, secrets: ReadonlySet<string>): string | undefined {
  const ends = [stdout, stderr].flatMap((log) => (log?.length && !log.includes(0) && endOf(log)) || []);
  return redact(ends.join("\n"), secrets).slice(-LONGEST_LOG_END) || undefined;
}

export async function shipLogs(logs: Logs, shipment: Shipment, scratch: string): Promise<StepRecord["logs"]> {
  const shipped: Record<string, StoredObject> = {};
  for (const [stream, text] of Object.entries(logs) as [string, Buffer][]) {
    if (text.length === 0) continue;
    const bytes = new ScratchBytes(`${scratch}.${stream}.log`);
    writeFileSync(bytes.path, text);
    await bytes.seal(digestBytes(text));
    shipped[stream] = await shipment.bytes(bytes, ".log");
    rmSync(bytes.path, { force: true });
  }
  return shipped;
}
