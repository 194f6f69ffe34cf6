import type { RunEvent } from "../engine/events.ts";
import { describeFailure } from "../run/summary.ts";
import { isStep, type NodeInfo, titleOfNode } from "../store/run-record.ts";
import { divertOutput } from "../text/output.ts";
import { formatDuration } from "../text/units.ts";
import { errorText, isTerminal, paint, printable, warningText, writeErr } from "./output.ts";
import { type Group, Tally } from "./tally.ts";

const FRAME_TIME = 100;
const BAR_WIDTH = 24;
const MOST_RUNNING = 8;
const LONGEST_NAME = 28;

/** Where a view draws. */
interface Screen {
  /** Adds text that stays. */
  print(text: string): void;
  close(): void;
}

/** Shows a run on stderr: as bars that are redrawn on a terminal, and otherwise as a line for each thing that happens. */
export class View {
  readonly #tally = new Tally();
  readonly #nodes = new Map<number, NodeInfo>();
  readonly #said = new Set<string>();
  #screen: Screen = { print: writeErr, close: () => {} };
  #isLive = false;

  constructor() {
    divertOutput((text) => this.#screen.print(printable(text)));
  }

  /** Turns the bars on, if there is a terminal for them. */
  async goLive(): Promise<void> {
    if (!isTerminal) return;
    this.#screen = await liveScreen(() => frame(this.#tally, Date.now()));
    this.#isLive = true;
  }

  get running(): string[] {
    return [...this.#tally.running.keys()].map((id) => this.#tally.titleOf(id) ?? "");
  }

  say(line: string): void {
    this.#screen.print(`${line}\n`);
  }

  readonly hear = (event: RunEvent): void => {
    const wasRunning = "id" in event && this.#tally.running.has(event.id);
    this.#tally.hear(event, Date.now());
    if (event.type === "node") this.#nodes.set(event.node.id, event.node);
    if (event.type === "warning") this.say(warningText(event.message));
    const node = "id" in event && event.type !== "built" ? this.#nodes.get(event.id) : undefined;
    if (!node) return;

    const title = (): string => printable(titleOfNode(node));
    if (event.type === "log") this.say(`${paint.dim(`${title()}:`)} ${printable(event.line)}`);
    else if (event.type === "started" && event.attempt === 1) {
      // On a terminal the bars stand for the items of a fan-out, so one line says why they run.
      const isNews = !this.#isLive || this.#isNew(`${node.name} ${node.label === undefined ? event.reason : ""}`);
      if (isNews) this.say(`${paint.cyan("run ")} ${title()} ${paint.dim(`(${printable(event.reason)})`)}`);
    } else if (event.type === "outcome" && event.outcome.failure) {
      const { failure } = event.outcome;
      if (isStep(node) || this.#isNew(failure.message))
        this.say(errorText(describeFailure({ step: title(), ...failure })));
    } else if (event.type === "outcome" && event.outcome.status === "ran" && wasRunning && !this.#isLive) {
      this.say(`done ${title()} (${formatDuration(event.outcome.duration ?? 0)})`);
    }
  };

  #isNew(what: string): boolean {
    return !this.#said.has(what) && this.#said.add(what).size > 0;
  }

  close(): void {
    this.#screen.close();
    this.#screen = { print: writeErr, close: () => {} };
  }
}

async function liveScreen(draw: () => string): Promise<Screen> {
  const { createLogUpdate } = await import("log-update");
  const terminal = Object.create(process.stderr, { write: { value: writeErr } }) as NodeJS.WriteStream;
  const update = createLogUpdate(terminal, { showCursor: true });
  const timer = setInterval(() => update(draw()), FRAME_TIME).unref();
  let partial = "";
  return {
    print(text) {
      // The bars are drawn below the last whole line, so a part of a line waits for its end.
      const whole = partial + text;
      const end = whole.lastIndexOf("\n") + 1;
      partial = whole.slice(end);
      if (end === 0) return;
      update.clear();
      writeErr(whole.slice(0, end));
    },
    close() {
      clearInterval(timer);
      update.clear();
      if (partial !== "") writeErr(`${partial}\n`);
    },
  };
}

function bar({ name, total, settled, cached, failed }: Group, nameWidth: number): string {
  const filled = Math.floor((BAR_WIDTH * settled) / total);
  const colour = failed > 0 ? paint.red : settled === total ? paint.green : paint.cyan;
  const notes = [cached > 0 ? paint.dim(`${cached} cached`) : "", failed > 0 ? paint.red(`${failed} failed`) : ""];
  const label = printable(name).slice(0, nameWidth).padEnd(nameWidth);
  return `${label} ${colour("█".repeat(filled))}${paint.dim("░".repeat(BAR_WIDTH - filled))} ${settled}/${total} ${notes.join(" ")}`.trimEnd();
}

function frame(tally: Tally, now: number): string {
  const running = [...tally.running].map(([id, started]) => {
    return `  ${paint.cyan("▸")} ${printable(tally.titleOf(id) ?? "")} ${paint.dim(formatDuration(Math.max(1000, now - started)))}`;
  });
  const all = [...tally.groups.values()].filter(({ total }) => total > 0);
  const room = Math.max(1, (process.stderr.rows || 24) - Math.min(running.length, MOST_RUNNING) - 4);
  // When they do not all fit, finished groups give way.
  const groups = (all.length > room ? all.filter(({ settled, total }) => settled < total) : all).slice(0, room);
  const nameWidth = Math.min(LONGEST_NAME, Math.max(0, ...groups.map(({ name }) => name.length)));
  const left = tally.timeLeft(now);
  const [settled, total] = all.reduce(([a, b], group) => [a + group.settled, b + group.total], [0, 0]);
  const status = [
    `${settled} of ${total} steps`,
    `${running.length} running`,
    ...(left === undefined ? [] : [`about ${formatDuration(Math.ceil(left / 1000) * 1000)} left`]),
  ];
  return [
    ...groups.map((group) => bar(group, nameWidth)),
    ...running.slice(0, MOST_RUNNING),
    paint.dim(status.join(", ")),
  ].join("\n");
}
