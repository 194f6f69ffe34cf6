import { isStep, type RunNode } from "../../store/run-record.ts";
import { type Html, html } from "../html.ts";
import { type Box, type Outline, outlineOf } from "../outline.ts";
import type { PageData } from "../page.ts";
import { badge } from "../sections.ts";
import { countsOf, type State, withCommas } from "../states.ts";
import { detailsOf } from "./details.ts";
import { byId, fill } from "./dom.ts";
import { GraphView } from "./graph-view.ts";
import { matches, StepTable } from "./table.ts";
import { Timeline } from "./timeline.ts";

const MOST_WARNINGS = 50;

/** The interactive parts of a page. What is chosen is in the address: `#step-7`, or `#group-7` for a fan-out. */
export class View {
  readonly #graph = new GraphView((id) => this.#choose(id));
  readonly #timeline = new Timeline();
  readonly #panel = byId("panel");
  readonly #search = byId<HTMLInputElement>("search");
  readonly #tables = new Map<string, StepTable>();
  #data: PageData;
  #outline: Outline = { boxes: [], edges: [] };
  #table = new StepTable();

  constructor(data: PageData) {
    this.#data = data;
    this.show(data);
    this.#graph.reveal(this.#chosen().box?.id);
    addEventListener("resize", () => this.#timeline.show(this.#data.run));
    addEventListener("hashchange", () => this.#navigate());
    for (const type of ["input", "click"])
      this.#panel.addEventListener(type, (event) => void (this.#table.handle(event) && this.#showPanel()));
    this.#search.addEventListener("input", () => {
      history.replaceState(null, "", "#");
      this.#showPanel();
    });
    addEventListener("keydown", (event) => {
      if (event.key === "Enter" && event.target === this.#search)
        this.#panel.querySelector<HTMLElement>("tbody a")?.click();
      else if (event.target instanceof HTMLInputElement) return;
      else if (event.key === "Escape") this.#choose(undefined);
      else if (event.key === "/") {
        event.preventDefault();
        this.#search.focus();
      }
    });
  }

  show(data: PageData): void {
    const { nodes, root, dryRun } = data.run;
    this.#data = data;
    this.#outline = outlineOf(nodes, root, true);
    const usual: State[] = dryRun
      ? ["cached", "missing", "unsure", "unneeded"]
      : ["computed", "cached", "unneeded", "failed"];
    const states = new Set([...usual, ...countsOf(nodes.filter(isStep)).map(([state]) => state)]);
    fill(
      byId("legend"),
      html`${Array.from(states, (state) => html`<li>${badge(state)}</li>`)}<li><span class="badge ephemeral">ephemeral</span></li>`,
    );
    this.#graph.show(this.#outline);
    this.#timeline.show(data.run);
    this.#showPanel();
  }

  #choose(id: number | undefined): void {
    const box = this.#outline.boxes.find((each) => each.id === id);
    const isGroup = box && new Set(box.members.map((member) => (isStep(member) ? member : member.name))).size > 1;
    location.hash = box ? `${isGroup ? "group" : "step"}-${box.id}` : "all";
  }

  #navigate(): void {
    const wasInGraph = byId("graph").contains(document.activeElement);
    const { box } = this.#chosen();
    this.#showPanel();
    this.#graph.reveal(box?.id);
    this.#panel.scrollTop = 0;
    if (!wasInGraph) this.#panel.focus({ preventScroll: true });
    if (box) this.#panel.scrollIntoView({ block: "nearest" });
  }

  #chosen(): { box?: Box | undefined; node?: RunNode | undefined } {
    const [, kind, id] = /^#(step|group)-(\d+)$/.exec(location.hash) ?? [];
    const node = this.#data.run.nodes[Number(id)];
    return {
      box: node && this.#outline.boxes.find(({ members }) => members.includes(node)),
      node: kind === "step" ? node : undefined,
    };
  }

  #tableOf(name: string, nodes: readonly RunNode[]): Html {
    this.#table = this.#tables.get(name) ?? new StepTable();
    this.#tables.set(name, this.#table);
    return this.#table.render(nodes);
  }

  #showPanel(): void {
    const { boxes } = this.#outline;
    const { box, node } = this.#chosen();
    const query = this.#search.value.trim();
    const found =
      query === ""
        ? undefined
        : boxes.map(({ id, members }) => [id, members.filter((member) => matches(member, query))] as const);
    this.#graph.mark(box?.id, found && new Set(found.flatMap(([id, members]) => (members.length > 0 ? [id] : []))));

    const isItem = node && box && box.members.length > 1;
    const back = html`<a class="back" href="#${isItem ? `group-${box.id}` : "all"}">← ${isItem ? box.title : found ? "Matches" : "All steps"}</a>`;
    if (node) fill(this.#panel, html`${back}${detailsOf(node, this.#data)}`);
    else if (box) {
      const { title, note, members } = box;
      fill(
        this.#panel,
        html`${back}<h2>${title}</h2><p class="quiet">${note}</p><p class="message">${members[0]?.description}</p>${this.#tableOf(location.hash, members)}`,
      );
    } else if (found) {
      const all = found.flatMap(([, members]) => members);
      fill(
        this.#panel,
        html`<h2>${withCommas(all.length)} ${all.length === 1 ? "match" : "matches"}</h2>${this.#tableOf("search", all)}`,
      );
    } else fill(this.#panel, this.#overview());
  }

  #overview(): Html {
    const { nodes, warnings } = this.#data.run;
    const params = new Map(
      nodes.flatMap(({ kind, name, value }) =>
        kind === "param" && value !== undefined ? [[name, value] as const] : [],
      ),
    );
    for (const [name, value] of Object.entries(this.#data.run.params ?? {}))
      if (!params.has(name)) params.set(name, JSON.stringify(value));
    const steps = this.#outline.boxes.flatMap(({ kind, members }) => (kind === "step" ? members : []));
    return html`<h2>Steps</h2><p class="quiet">Choose one, here or in the graph, to see what it did and why.</p>${[
      warnings.length > 0 &&
        html`<h3>Warnings</h3>${warnings.slice(0, MOST_WARNINGS).map((warning) => html`<p class="message warning">${warning}</p>`)}`,
      params.size > 0 &&
        html`<h3>Params</h3><p>${Array.from(params, ([name, value]) => html`<code>${name} = ${value}</code><br>`)}</p>`,
      this.#tableOf("all", steps),
    ]}`;
  }
}
