import type { RunNode } from "../store/run-record.ts";

/** What can be said of a step, most urgent first. Each has a sign and a word, so that none rests on its colour. */
export const STATES = {
  failed: { sign: "✕", word: "failed", ink: "#b3261e", fill: "#fbdad7" },
  running: { sign: "▶", word: "running", ink: "#6a3fc8", fill: "#ebe3fc" },
  missing: { sign: "!", word: "missing", ink: "#c2321f", fill: "#fdebe7" },
  unsure: { sign: "?", word: "may run", ink: "#8a5a00", fill: "#fdf3d7" },
  waiting: { sign: "…", word: "waiting", ink: "#5f6b7a", fill: "#ffffff" },
  skipped: { sign: "»", word: "skipped", ink: "#5f6b7a", fill: "#e6e9ee" },
  computed: { sign: "✓", word: "computed", ink: "#17703d", fill: "#dff4e6" },
  cached: { sign: "↺", word: "cached", ink: "#1b5fb3", fill: "#e2eefc" },
  unneeded: { sign: "–", word: "not needed", ink: "#5f6b7a", fill: "#f4f5f7" },
} as const;

export type State = keyof typeof STATES;
export type Counts = readonly (readonly [state: State, count: number])[];

const BY_STATUS = {
  ran: "computed",
  cached: "cached",
  failed: "failed",
  skipped: "skipped",
  "will-run": "missing",
  "may-run": "unsure",
} as const;

export function stateOf({ status, reason, started }: RunNode): State {
  if (!status) return started === undefined ? "waiting" : "running";
  return reason === "not needed" ? "unneeded" : (BY_STATUS[status] ?? "skipped");
}

/** Most urgent first. */
export function countsOf(nodes: readonly RunNode[]): Counts {
  const counts = new Map<State, number>();
  for (const node of nodes) counts.set(stateOf(node), (counts.get(stateOf(node)) ?? 0) + 1);
  return (Object.keys(STATES) as State[]).flatMap((state) =>
    counts.has(state) ? [[state, counts.get(state) ?? 0] as const] : [],
  );
}

export function withCommas(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function inWords(counts: Counts): string {
  return counts.map(([state, count]) => `${withCommas(count)} ${STATES[state].word}`).join(", ");
}
