/** Writes one entry of a server's log. */
export type Log = (level: "info" | "warn" | "error", event: string, facts?: object) => void;

/** A log of one JSON object a line. */
export function logTo(write: (text: string) => unknown): Log {
  return (level, event, facts) =>
    void write(`${JSON.stringify({ time: new Date().toISOString(), level, event, ...facts })}\n`);
}
