import {
  isStep,
  type RunHeading,
  type RunNode,
  type RunRecord,
  reproducerOf,
  stepsOf,
  titleOfNode,
} from "../store/run-record.ts";
import { formatDuration, formatTime } from "../text/units.ts";
import { greppable, type Html, html } from "./html.ts";
import { type Counts, countsOf, STATES, type State, withCommas } from "./states.ts";

/* The parts of a page that stand in its file as plain markup, and need no script. */

/** A run that may still be under way. It is if it has no `duration`. */
export type Run = RunHeading & Pick<RunRecord, "nodes" | "warnings"> & Partial<RunRecord>;

const FAILURES = { open: 1, characters: 600_000 };

export function badge(state: State, text: string = STATES[state].word): Html {
  return html`<span class="badge ${state}"><b aria-hidden="true">${STATES[state].sign}</b> ${text}</span>`;
}

/** A page is in `runs/`, and links from there, so that a store can move. */
export function storeLink(path: string): string {
  return `../${path.split("/").map(encodeURIComponent).join("/")}`;
}

function verdictOf({ duration, ok, interrupted, dryRun }: Run): Html {
  if (duration === undefined) return badge("running");
  if (interrupted) return badge("skipped", "interrupted");
  if (!ok) return badge("failed", dryRun ? "dry run failed" : "failed");
  return dryRun ? badge("unsure", "dry run") : badge("computed", "finished");
}

export function headerOf(run: Run, counts: Counts = countsOf(stepsOf(run))): Html {
  const { pipeline, user, host, started, duration, git, scripts } = run;
  const reproducer = reproducerOf(run);
  const items = counts.map(
    ([state, count]) => html`<li class="${state}"><strong>${withCommas(count)}</strong> ${STATES[state].word}</li>`,
  );
  return html`<div><h1>${pipeline.name} ${verdictOf(run)}</h1>
<p class="meta"><span>${user} on ${host}</span><span>${formatTime(started)}</span>${duration !== undefined && html`<span>${formatDuration(duration)}</span>`}${
    git &&
    html`<span title="${git.commit}">commit <code>${git.commit.slice(0, 10)}</code>${git.changes && " with changes"}</span>`
  }${scripts && html`<a href="${storeLink(scripts.original)}">original script</a>`}${scripts?.portable && html`<a href="${storeLink(scripts.portable)}">portable script</a>`}</p>${reproducer && html`<p class="meta">To repeat it: <code>${reproducer}</code></p>`}</div>
<ul class="counts">${items}</ul>`;
}

export function failureOf({ failure }: RunNode): Html {
  const { message = "", command, log, scratch } = failure ?? {};
  const block = (heading: string, text: string | undefined): Html | false =>
    text !== undefined && html`<h3>${heading}</h3><pre tabindex="0">${greppable(text)}</pre>\n`;
  return html`<p class="message">${greppable(message)}</p>\n${block("Command", command)}${block("End of its log", log)}${
    scratch !== undefined &&
    html`<p class="quiet">Its scratch folder was kept at <code>${scratch}</code>${command !== undefined && ", with its whole logs in .stdout and .stderr"}</p>`
  }`;
}

/** Past a budget, a failure has its first line here, and the rest when its step is opened. */
export function failuresOf({ nodes }: Run): Html {
  const said = new Set<string>();
  const failed = nodes.filter(
    (node) => node.failure && (isStep(node) || said.size < said.add(node.failure.message).size),
  );
  let room: number = FAILURES.characters;
  const shown = failed.flatMap((node, i) => {
    if (room < -FAILURES.characters) return [];
    const [problem = ""] = node.failure?.message.split("\n") ?? [];
    const item = html`<details${i < FAILURES.open && html` open`}><summary>${badge("failed", titleOfNode(node))} <span class="quiet">${node.failure?.place}</span></summary>
${room > 0 ? failureOf(node) : html`<p class="message">${greppable(problem)}</p>`}<p><a href="#step-${node.id}">Show it in the graph</a></p></details>\n`;
    room -= item.text.length;
    return [item];
  });
  const more = failed.length - shown.length;
  return html`${shown}${more > 0 && html`<p>${withCommas(more)} more failed. The graph has them all.</p>`}`;
}
