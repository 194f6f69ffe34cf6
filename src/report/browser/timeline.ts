import { titleOfNode } from "../../store/run-record.ts";
import { formatDuration } from "../../text/units.ts";
import { type Html, html } from "../html.ts";
import type { Run } from "../sections.ts";
import { STATES, stateOf, withCommas } from "../states.ts";
import { type Span, timingOf } from "../timing.ts";
import { stepLink } from "./details.ts";
import { byId, fill } from "./dom.ts";

const MOST_LINKS = 12;
/** With more bars than this they are one path for each state, and have no names. */
const MOST_NAMED = 300;
const AXIS = 22;
const TICKS = [
  1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 3e4, 6e4, 12e4, 3e5, 6e5, 18e5, 36e5, 72e5, 216e5, 432e5,
  864e5,
];

/** When each step ran. */
export class Timeline {
  readonly #element = byId("timeline");
  #spanAt: (event: MouseEvent) => Span | undefined = () => undefined;

  constructor() {
    this.#element.addEventListener("click", (event) => {
      const span = this.#spanAt(event);
      if (span) location.hash = `step-${span.node.id}`;
    });
    this.#element.addEventListener("mousemove", (event) => {
      const span = this.#spanAt(event);
      this.#element.title = span
        ? `${titleOfNode(span.node)}: ${STATES[stateOf(span.node)].word}, ${formatDuration(span.end - span.start)}`
        : "";
    });
  }

  show(run: Run): void {
    const total = Math.max(1, run.duration ?? Date.now() - Date.parse(run.started));
    const { spans, lanes, work, critical, saved } = timingOf(run.nodes, total);
    const figure = (value: string, meaning: string): Html => html`<li><strong>${value}</strong> ${meaning}</li>`;
    const path = critical.reduce((sum, { start, end }) => sum + end - start, 0);
    const links = critical
      .slice(0, MOST_LINKS)
      .map(
        ({ node, start, end }, i) =>
          html`${i > 0 && " → "}${stepLink(node)} <span class="quiet">${formatDuration(end - start)}</span>`,
      );
    const ran = [
      figure(formatDuration(work), "of work"),
      figure(`${lanes} at once`, `at most, ${(work / total).toFixed(1)} on average`),
      figure(formatDuration(path), "critical path"),
    ];
    fill(
      this.#element,
      html`<div class="heading"><h2>Timeline</h2><ul class="figures">${spans.length > 0 && ran}${figure(formatDuration(saved), "saved by the cache")}</ul></div>${
        spans.length === 0
          ? html`<p class="quiet">No step ${run.duration === undefined ? "has started" : "ran"}.</p>`
          : html`${this.#chart(spans, lanes, new Set(critical), total)}<p class="path"><span class="key"></span> Critical path: ${links}${critical.length > MOST_LINKS && ` → and ${withCommas(critical.length - MOST_LINKS)} more`}</p>`
      }`,
    );
  }

  #chart(spans: readonly Span[], lanes: number, critical: ReadonlySet<Span>, total: number): Html {
    const width = this.#element.clientWidth - 34;
    const pitch = Math.max(Math.min(240 / lanes, 28), 0.5);
    const height = pitch > 6 ? pitch - 4 : pitch;
    const place = ({ start, end, lane }: Span): [x: number, y: number, width: number] => [
      (start * (width - 2)) / total,
      AXIS + lane * pitch,
      Math.max(1.5, ((end - start) * (width - 2)) / total),
    ];
    const shapeOf = (some: readonly Span[]): string =>
      some
        .map(place)
        .map(([x, y, w]) => `M${x.toFixed(1)},${y.toFixed(1)}h${w.toFixed(1)}v${height}h-${w.toFixed(1)}z`)
        .join("");
    this.#spanAt = ({ clientX, clientY }) => {
      const { left = 0, top = 0 } = this.#element.querySelector("svg")?.getBoundingClientRect() ?? {};
      const lane = Math.floor((clientY - top - AXIS) / pitch);
      return spans.find(
        (span) =>
          span.lane === lane && clientX - left >= place(span)[0] && clientX - left <= place(span)[0] + place(span)[2],
      );
    };

    const every = TICKS.find((tick) => (tick * width) / total > 90) ?? total;
    const ticks = Array.from({ length: Math.ceil(total / every) }, (_, i) => {
      const x = (i * every * (width - 2)) / total;
      return html`<line x1="${x}" x2="${x}" y1="4" y2="${AXIS + lanes * pitch}"/><text x="${x + 4}" y="14">${i === 0 ? "0" : formatDuration(i * every)}</text>`;
    });
    const isDense = spans.length > MOST_NAMED;
    const bars = Object.keys(STATES)
      .reverse()
      .map(
        (state) =>
          html`<path class="bar ${state} ${isDense && "dense"}" d="${shapeOf(spans.filter(({ node }) => stateOf(node) === state))}"/>`,
      );
    const names = (isDense || pitch < 18 ? [] : spans).map((span) => {
      const [x, y, room] = place(span);
      const [text, fits] = [
        `${STATES[stateOf(span.node)].sign} ${titleOfNode(span.node)}`,
        Math.floor((room - 8) / 6.6),
      ];
      return (
        fits > 0 &&
        html`<text class="name" x="${x + 5}" y="${y + height / 2 + 4}">${text.length <= fits ? text : fits < 4 ? text[0] : `${text.slice(0, fits - 1)}…`}</text>`
      );
    });
    return html`<svg width="${width}" height="${AXIS + lanes * pitch + 2}" role="img" aria-label="${withCommas(spans.length)} steps in ${lanes} lanes">${ticks}${bars}<path class="critical" d="${shapeOf([...critical])}"/>${names}</svg>`;
  }
}
