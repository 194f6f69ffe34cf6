import dagre from "@dagrejs/dagre";
import { type Html, html } from "./html.ts";
import type { Box, Edge, Outline } from "./outline.ts";
import { STATES, withCommas } from "./states.ts";

interface Point {
  readonly x: number;
  readonly y: number;
}

type Placed = Point & { readonly width: number };

/** Where an outline's parts go. */
export interface Layout {
  readonly width: number;
  readonly height: number;
  /** The middle of each box, by id. */
  readonly boxes: ReadonlyMap<number, Placed>;
  /** In the order of the outline's. The point is the middle of the label. */
  readonly edges: readonly (Point & { readonly path: string })[];
}

const HEIGHT = 54;
/** About how wide a character of each kind of text is. Nothing can be measured where there is no browser. */
const WIDTHS = { title: 8.6, note: 6.7, edge: 6.6 };
const LONGEST = { title: 30, note: 44, edge: 22 };
const NEUTRAL = { ink: "#5f6b7a", fill: "#ffffff" };

function clipped(text: string, most: number): string {
  const characters = [...text.replace(/\s+/g, " ")];
  return characters.length <= most
    ? characters.join("")
    : `${characters.slice(0, most / 3).join("")}…${characters.slice(1 - (2 * most) / 3).join("")}`;
}

function lengthOf(text: string, kind: keyof typeof WIDTHS): number {
  const shown = clipped(text, LONGEST[kind]);
  // East Asian characters are twice as wide.
  return (shown.length + (shown.match(/[\u2e80-\ud7ff]/g)?.length ?? 0)) * WIDTHS[kind];
}

function timesOf({ kind, members }: Box): string {
  return kind === "step" && members.length > 1 ? ` ×${withCommas(members.length)}` : "";
}

export function widthOf(box: Box): number {
  const title = lengthOf(box.title, "title") + lengthOf(timesOf(box), "note") + (box.state ? 20 : 0);
  return Math.ceil(Math.max(title, lengthOf(box.note, "note"), 60) / 20) * 20 + 28;
}

export function layOut({ boxes, edges }: Outline, direction: "LR" | "TB"): Layout {
  const graph = new dagre.graphlib.Graph().setGraph({
    rankdir: direction,
    nodesep: 26,
    ranksep: 52,
    marginx: 20,
    marginy: 20,
  });
  for (const box of boxes) graph.setNode(`${box.id}`, { width: widthOf(box), height: HEIGHT });
  for (const { from, to, name } of edges)
    graph.setEdge(`${from}`, `${to}`, { width: lengthOf(name, "edge"), height: name ? 14 : 0, labelpos: "c" });
  if (boxes.length > 0) dagre.layout(graph);
  const { width = 40, height = 40 } = graph.graph();
  return {
    width: Math.ceil(width),
    height: Math.ceil(height),
    boxes: new Map(boxes.map(({ id }) => [id, graph.node(`${id}`)])),
    edges: edges.map(({ from, to, name }) => {
      const { x = 0, y = 0, points } = graph.edge(`${from}`, `${to}`);
      const [start, end] = [graph.node(`${from}`), graph.node(`${to}`)];
      // Between neighbours an edge needs no waypoint, unless its label is there.
      const inner: Point[] = points.length === 3 && !name ? [] : points.slice(1, -1);
      const isAcross = direction === "LR";
      const route = [portOf(start, inner[0] ?? end, isAcross), ...inner, portOf(end, inner.at(-1) ?? start, isAcross)];
      return { x, y, path: curveThrough(route, isAcross) };
    }),
  };
}

/** Where an edge meets a box: on the side that faces along the flow, and shifted towards the edge's next point. */
function portOf(box: Placed, toward: Point, isAcross: boolean): Point {
  const [reachX, reachY] = [box.width / 2, HEIGHT / 2];
  const lean = (distance: number, reach: number): number => (reach - 10) * Math.tanh(distance / (3 * reach));
  const [dx, dy] = [toward.x - box.x, toward.y - box.y];
  return isAcross
    ? { x: box.x + Math.sign(dx) * reachX, y: box.y + lean(dy, reachY) }
    : { x: box.x + lean(dx, reachX), y: box.y + Math.sign(dy) * reachY };
}

/** A smooth line that runs with the flow at each of its points. */
function curveThrough(points: readonly Point[], isAcross: boolean): string {
  const parts = points.map(({ x, y }, i) => {
    const last = points[i - 1];
    const [midX, midY] = [(x + (last?.x ?? 0)) / 2, (y + (last?.y ?? 0)) / 2];
    const numbers = !last ? [x, y] : isAcross ? [midX, last.y, midX, y, x, y] : [last.x, midY, x, midY, x, y];
    return (last ? "C" : "M") + numbers.map((number) => number.toFixed(1)).join(" ");
  });
  return parts.join("");
}

function drawEdge({ from, to, name, isOrder }: Edge, { x, y, path }: Layout["edges"][number]): Html {
  const width = lengthOf(name, "edge") + 4;
  return html`<g class="edge" data-from="${from}" data-to="${to}"><path d="${path}" fill="none" stroke="#8b96a5" stroke-width="1.4" stroke-dasharray="${isOrder ? "6 5" : "none"}" marker-end="url(#arrow)"/>${
    name !== "" &&
    html`<rect x="${x - width / 2}" y="${y - 7}" width="${width}" height="15" fill="#ffffff"/><text x="${x}" y="${y + 4}" text-anchor="middle" font-size="11.5" fill="#5f6b7a">${clipped(name, LONGEST.edge)}</text>`
  }</g>`;
}

function drawBox(box: Box, { x, y, width }: Placed): Html {
  const { id, kind, state, counts, members, isEphemeral } = box;
  const { ink, fill } = state ? STATES[state] : NEUTRAL;
  const radius = kind === "param" ? HEIGHT / 2 : kind === "source" ? 3 : 9;
  const dashes = isEphemeral ? "1 4.5" : kind === "unbuilt" ? "6 5" : "none";
  const frame = (shift: number): Html =>
    html`<rect class="frame" x="${shift}" y="${shift}" width="${width}" height="${HEIGHT}" rx="${radius}" fill="${fill}" stroke="${ink}" stroke-width="${isEphemeral || state === "failed" ? 2.2 : 1.3}" stroke-dasharray="${dashes}" stroke-linecap="round"/>`;
  let done = 0;
  const shares = (counts.length > 1 ? counts : []).map(([each, count]) => {
    const share = ((width - 28 - 4 * counts.length) * count) / members.length + 4;
    done += share;
    return html`<rect class="share ${each}" x="${14 + done - share}" y="${HEIGHT - 8}" width="${share - 1}" height="3" rx="1.5" fill="${STATES[each].ink}"/>`;
  });
  const [left, anchor] = state ? [14, "start"] : [width / 2, "middle"];
  return html`<g class="box ${state ?? "plain"}" data-id="${id}" transform="translate(${x - width / 2},${y - HEIGHT / 2})" tabindex="0" role="button" aria-label="${box.title}: ${box.note}"><title>${box.title}</title>${
    timesOf(box) !== "" && [frame(8), frame(4)]
  }${frame(0)}<text class="name" x="${left}" y="22" text-anchor="${anchor}" font-size="14" font-weight="600" fill="#1c2430">${
    state && html`<tspan class="sign" fill="${ink}">${STATES[state].sign} </tspan>`
  }${clipped(box.title, LONGEST.title)}<tspan font-size="12" font-weight="400">${timesOf(box)}</tspan></text><text class="note" x="${left}" y="40" text-anchor="${anchor}" font-size="11.5" fill="${ink}">${clipped(box.note, LONGEST.note)}</text>${shares}</g>`;
}

/** The inside of an `<svg>`. Its colours are attributes, so that it needs no style sheet and any can override them. */
export function draw({ boxes, edges }: Outline, layout: Layout): Html {
  return html`<defs><marker id="arrow" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="6.5" markerHeight="6.5" orient="auto"><path d="M0,0L10,5L0,10z" fill="#8b96a5"/></marker></defs>${edges.map(
    (edge, i) => drawEdge(edge, layout.edges[i] as Layout["edges"][number]),
  )}${boxes.map((box) => drawBox(box, layout.boxes.get(box.id) as Placed))}`;
}

export function svgOf(outline: Outline): string {
  const layout = layOut(outline, "LR");
  const { width, height } = layout;
  return html`<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="system-ui, sans-serif"><rect width="100%" height="100%" fill="#ffffff"/>${draw(outline, layout)}</svg>`
    .text;
}
