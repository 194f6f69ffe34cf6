import { isStep, type RunNode } from "../../store/run-record.ts";
import { formatDuration } from "../../text/units.ts";
import { type Html, html } from "../html.ts";
import { badge } from "../sections.ts";
import { countsOf, STATES, stateOf, withCommas } from "../states.ts";
import { nameOf, stepLink } from "./details.ts";

const PAGE = 100;
const URGENCY = Object.keys(STATES);

export function matches(node: RunNode, query: string): boolean {
  const wanted = query.toLowerCase();
  return [nameOf(node), node.description, ...(node.files ?? []), ...(node.outputs ?? []).map(({ name }) => name)].some(
    (text) => text?.toLowerCase().includes(wanted),
  );
}

/** A table of steps that can be filtered and sorted. It shows a page of rows, however many there are. */
export class StepTable {
  #query = "";
  #state = "";
  #isByDuration = false;
  #rows = PAGE;

  /** Takes an event from one of its controls, and says whether it was. */
  handle({ type, target }: Event): boolean {
    const { id, value } = target as HTMLInputElement;
    if (type === "input" && id === "filter") this.#query = value;
    else if (type === "input" && id === "state") this.#state = value;
    else if (type === "click" && id === "sort") this.#isByDuration = !this.#isByDuration;
    else if (type === "click" && id === "more") this.#rows += 5 * PAGE;
    else return false;
    return true;
  }

  render(nodes: readonly RunNode[]): Html {
    const isOneName = nodes.every(({ name }) => name === nodes[0]?.name);
    const rank = (node: RunNode): number =>
      this.#isByDuration
        ? -(node.duration ?? 0)
        : isStep(node) || node.failure
          ? URGENCY.indexOf(stateOf(node))
          : URGENCY.length;
    const chosen = nodes.filter(
      (node) =>
        (this.#state === "" || stateOf(node) === this.#state) && (this.#query === "" || matches(node, this.#query)),
    );
    const rows = chosen
      .map((node) => [rank(node), node] as const)
      .sort(([a], [b]) => a - b)
      .slice(0, this.#rows)
      .map(([, node]) => {
        return html`<tr><td>${stepLink(node, (isOneName && node.label) || nameOf(node))}</td><td title="${node.reason}">${isStep(node) || node.failure ? badge(stateOf(node)) : node.kind}</td><td class="number">${node.duration !== undefined && formatDuration(node.duration)}</td></tr>`;
      });
    const options = countsOf(nodes.filter(isStep)).map(
      ([state, count]) =>
        html`<option value="${state}"${state === this.#state && html` selected`}>${STATES[state].word} (${withCommas(count)})</option>`,
    );
    return html`${nodes.length > 10 && html`<div class="tools"><input id="filter" type="search" placeholder="Filter" aria-label="Filter the table" value="${this.#query}"><select id="state" aria-label="State"><option value="">any state</option>${options}</select></div>`}
<table class="steps"><thead><tr><th>Name</th><th>State</th><th class="number" aria-sort="${this.#isByDuration ? "descending" : "none"}"><button id="sort">Time ${this.#isByDuration ? "↓" : "↕"}</button></th></tr></thead><tbody>${rows}</tbody></table>
${chosen.length > rows.length && html`<p><button id="more">Show more</button> <span class="quiet">${withCommas(rows.length)} of ${withCommas(chosen.length)}</span></p>`}`;
  }
}
