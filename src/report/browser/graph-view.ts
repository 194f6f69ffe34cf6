import { draw, type Layout, layOut, widthOf } from "../drawing.ts";
import type { Outline } from "../outline.ts";
import { byId, fill } from "./dom.ts";

const SCALES = { least: 0.05, readable: 0.62, fitted: 1.15, most: 3 };
/** A graph this small is laid out both ways, to see which fits better. */
const SMALL = 40;
const PANS: Readonly<Record<string, readonly [number, number]>> = {
  ArrowLeft: [60, 0],
  ArrowRight: [-60, 0],
  ArrowUp: [0, 60],
  ArrowDown: [0, -60],
};

/** The graph, to be panned and zoomed by mouse, touch or keyboard. */
export class GraphView {
  readonly #svg = byId<SVGSVGElement>("graph");
  readonly #scene = byId<SVGGElement>("scene");
  readonly #pointers = new Map<number, PointerEvent>();
  #layout: Layout | undefined;
  #shape = "";
  #view = { x: 0, y: 0, scale: 1 };
  /** Until the user moves it, the graph is fitted again whenever it changes. */
  #isMoved = false;
  #dragged = 0;

  constructor(choose: (box: number | undefined) => void) {
    const svg = this.#svg;
    const boxOf = ({ target }: Event): number | undefined => {
      const id = (target as Element).closest<SVGElement>(".box")?.dataset.id;
      return id === undefined ? undefined : Number(id);
    };
    svg.addEventListener("click", (event) => void (this.#dragged < 5 && choose(boxOf(event))));
    svg.addEventListener("focusin", (event) => void (this.#pointers.size === 0 && this.reveal(boxOf(event))));
    svg.addEventListener("keydown", (event) => {
      const pan = PANS[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (pan) this.#pan(...pan);
      else if (/^[+=-]$/.test(event.key)) this.#zoom(event.key === "-" ? 0.8 : 1.25);
      else if (event.key === "0") this.#fit(SCALES.least);
      else if (event.key === "Enter" || event.key === " ") choose(boxOf(event));
      else return;
      event.preventDefault();
    });
    const onWheel = (event: WheelEvent): void => {
      event.preventDefault();
      this.#zoom(Math.exp(-Math.max(-100, Math.min(100, event.deltaY)) / (event.ctrlKey ? 150 : 400)), event);
    };
    svg.addEventListener("wheel", onWheel, { passive: false });
    svg.addEventListener("pointerdown", (event) => {
      this.#pointers.set(event.pointerId, event);
      this.#dragged = 0;
    });
    addEventListener("pointermove", (event) => this.#drag(event));
    for (const type of ["pointerup", "pointercancel"] as const)
      addEventListener(type, ({ pointerId }) => this.#pointers.delete(pointerId));
    addEventListener("resize", () => void (this.#isMoved || this.#fit(SCALES.readable)));
    byId("zoom-in").addEventListener("click", () => this.#zoom(1.25));
    byId("zoom-out").addEventListener("click", () => this.#zoom(0.8));
    byId("fit").addEventListener("click", () => this.#fit(SCALES.least));
  }

  show(outline: Outline): void {
    const shape = JSON.stringify([outline.boxes.map((box) => [box.id, widthOf(box)]), outline.edges]);
    if (!this.#layout || shape !== this.#shape) {
      const [down, across] = [layOut(outline, "TB"), outline.boxes.length <= SMALL ? layOut(outline, "LR") : undefined];
      this.#layout = across && Math.min(1, this.#scaleFor(across)) >= Math.min(1, this.#scaleFor(down)) ? across : down;
      this.#shape = shape;
      if (!this.#isMoved) this.#fit(SCALES.readable);
    }
    fill(this.#scene, draw(outline, this.#layout));
  }

  /** Marks one box as chosen. With `found`, all others are dimmed. */
  mark(chosen: number | undefined, found: ReadonlySet<number> | undefined): void {
    for (const { dataset, classList } of this.#scene.querySelectorAll<SVGElement>(".box, .edge")) {
      classList.toggle("chosen", chosen !== undefined && [dataset.id, dataset.from, dataset.to].includes(`${chosen}`));
      classList.toggle("dim", found !== undefined && !found.has(Number(dataset.id)));
    }
  }

  /** Pans a box to the middle, unless it is in view. */
  reveal(id: number | undefined): void {
    const box = this.#layout?.boxes.get(id ?? -1);
    if (!box) return;
    const { clientWidth, clientHeight } = this.#svg;
    const { x, y, scale } = this.#view;
    const [dx, dy] = [clientWidth / 2 - x - box.x * scale, clientHeight / 2 - y - box.y * scale];
    if (Math.abs(dx) > (clientWidth - box.width * scale) / 2 || Math.abs(dy) > clientHeight / 2 - 27 * scale)
      this.#pan(dx, dy);
  }

  #scaleFor({ width, height }: Layout): number {
    return Math.min(this.#svg.clientWidth / width, this.#svg.clientHeight / height);
  }

  /** A graph that is too large at the `least` scale is shown from its start. */
  #fit(least: number): void {
    if (!this.#layout) return;
    const { width, height } = this.#layout;
    const scale = Math.max(least, Math.min(SCALES.fitted, this.#scaleFor(this.#layout)));
    this.#set(
      {
        x: (this.#svg.clientWidth - width * scale) / 2,
        y: Math.max(0, (this.#svg.clientHeight - height * scale) / 2),
        scale,
      },
      least !== SCALES.readable,
    );
  }

  #set(view: { x: number; y: number; scale: number }, isMoved = true): void {
    this.#view = view;
    this.#isMoved = isMoved;
    this.#scene.setAttribute("transform", `translate(${view.x},${view.y}) scale(${view.scale})`);
  }

  #pan(dx: number, dy: number): void {
    this.#set({ ...this.#view, x: this.#view.x + dx, y: this.#view.y + dy });
  }

  #zoom(factor: number, around?: MouseEvent): void {
    const { left, top, width, height } = this.#svg.getBoundingClientRect();
    const [cx, cy] = around ? [around.clientX - left, around.clientY - top] : [width / 2, height / 2];
    const { x, y, scale: before } = this.#view;
    const scale = Math.max(SCALES.least, Math.min(SCALES.most, before * factor));
    this.#set({ x: cx - ((cx - x) * scale) / before, y: cy - ((cy - y) * scale) / before, scale });
  }

  #drag(event: PointerEvent): void {
    const last = this.#pointers.get(event.pointerId);
    if (!last) return;
    const other = [...this.#pointers.values()].find((pointer) => pointer !== last);
    const apart = (a: MouseEvent, b: MouseEvent): number => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    this.#pointers.set(event.pointerId, event);
    this.#dragged += apart(event, last);
    if (other) this.#zoom(apart(event, other) / (apart(last, other) || 1), other);
    else this.#pan(event.clientX - last.clientX, event.clientY - last.clientY);
  }
}
