import type { TableFacts } from "../../store/record.ts";
import { isStep, type RunNode, titleOfNode } from "../../store/run-record.ts";
import { formatDuration, formatTime } from "../../text/units.ts";
import { type Content, type Html, html } from "../html.ts";
import type { PageData } from "../page.ts";
import { badge, failureOf, storeLink } from "../sections.ts";
import { stateOf, withCommas } from "../states.ts";
import { fileList, sourceFile, storedFile } from "./files.ts";

export function nameOf(node: RunNode): string {
  return isStep(node) ? titleOfNode(node) : (node.name ?? node.kind);
}

export function stepLink(node: RunNode, text = nameOf(node)): Html {
  return html`<a href="#step-${node.id}">${text}</a>`;
}

/** What a step is given, found by walking up through the plumbing. */
function givenTo(step: RunNode, data: PageData): { files: (() => Html)[]; params: RunNode[] } {
  const { nodes } = data.run;
  const files = new Map<string, () => Html>();
  const params = new Map<string | undefined, RunNode>();
  const parts = new Map<RunNode, Set<string | undefined>>([[step, new Set()]]);
  const follow = (ids: readonly number[], part?: string): void => {
    for (const next of ids.flatMap((id) => nodes[id] ?? [])) parts.set(next, (parts.get(next) ?? new Set()).add(part));
  };
  for (const node of parts.keys()) {
    if (node.kind === "param") params.set(node.name, node);
    if (node.kind === "after" || (node !== step && isStep(node) && node.cache !== "ephemeral")) continue;
    for (const path of node.files ?? []) files.set(path, () => sourceFile(path, data));
    for (const file of node.stored ?? []) files.set(file.path, () => storedFile(file, data, false));
    const { upload } = node;
    if (upload)
      files.set(
        upload,
        () =>
          html`<a href="${storeLink(upload)}">${upload.replace(/^uploads\/|\.[0-9a-f]{64}/g, "")}</a> <span class="quiet">as it was archived</span>`,
      );
    follow(node === step ? node.inputs : (node.built ?? node.inputs), node.kind === "pick" ? node.name : undefined);
    // A callback's param reaches its steps as a plain value.
    follow(
      [node.builtBy ?? -1, ...(node.built ? [node.id] : [])]
        .flatMap((id) => nodes[id]?.inputs ?? [])
        .filter((id) => nodes[id]?.kind === "param"),
    );
  }
  for (const [node, picked] of parts) {
    const read =
      node === step
        ? []
        : (node.outputs ?? []).filter(({ part }) => part === undefined || picked.has(undefined) || picked.has(part));
    for (const file of read) files.set(`${node.id} ${file.name}`, () => storedFile(file, data, false, stepLink(node)));
  }
  return { files: [...files.values()], params: [...params.values()] };
}

function fact(term: string, value: Content): Content {
  return value !== undefined && value !== false && value !== "" && html`<dt>${term}</dt><dd>${value}</dd>`;
}

function authorOf({ origin, started, status }: RunNode, { run }: PageData): Content {
  if (origin)
    return html`${origin.user} on ${origin.host}, <a href="${storeLink(`runs/${origin.run}.html`)}">${formatTime(origin.started)}</a>`;
  return (
    started !== undefined &&
    status !== "skipped" &&
    `${run.user} on ${run.host}, ${formatTime(new Date(Date.parse(run.started) + started).toISOString())}`
  );
}

function tableOf({ columns, rowCount, head }: TableFacts): Html {
  const heading = columns.map(([name, type]) => html`<th>${name}<br><span class="quiet">${type}</span></th>`);
  const rows = head.map(
    (row) => html`<tr>${row.map((cell) => html`<td>${cell ?? html`<span class="quiet">null</span>`}</td>`)}</tr>`,
  );
  return html`<h3>Table of ${withCommas(rowCount)} ${rowCount === 1 ? "row" : "rows"}</h3><div class="sheet" tabindex="0"><table><tr>${heading}</tr>${rows}</table></div>`;
}

const CACHING = { ephemeral: "ephemeral: never stored", refresh: "refreshed on every run" };

/** All that is known of one step, source or param. */
export function detailsOf(node: RunNode, data: PageData): Html {
  const { git } = data.run;
  const { files, params } = givenTo(node, data);
  const { duration, origin, outputs = [], logs = [], place, key } = node;
  const state = isStep(node) || node.failure ? stateOf(node) : undefined;
  const commit =
    git && html` at <code title="${git.commit}">${git.commit.slice(0, 10)}</code>${git.changes && ", with changes"}`;
  return html`<h2>${nameOf(node)}</h2>${state ? badge(state) : html`<span class="quiet">${node.kind}</span>`}
${node.description !== undefined && html`<p class="message">${node.description}</p>`}
${node.failure && failureOf(node)}
<dl>${[
    fact("Why", node.reason),
    fact("It ran because", origin?.reason),
    fact(state === "computed" || state === "cached" ? "Computed by" : "Started by", authorOf(node, data)),
    fact("Duration", duration !== undefined && formatDuration(duration)),
    fact("Value", node.kind === "param" && html`<code>${node.value}</code>`),
    fact(
      "Params",
      isStep(node) &&
        params.length > 0 &&
        params.map(({ name, value }) => html`<div><code>${name} = ${value}</code></div>`),
    ),
    fact("Version", node.version),
    fact("Caching", node.cache && CACHING[node.cache]),
    fact("Source", place && html`<code>${place}</code>${commit}`),
    fact("Key", key && html`<code title="${key}">${key.slice(0, 16)}</code>`),
  ]}</dl>
${node.command !== undefined && node.failure?.command === undefined && html`<h3>Command</h3><pre tabindex="0">${node.command}</pre>`}
${node.table && tableOf(node.table)}
${fileList(
  "Wrote",
  outputs.map((file, i) => () => storedFile(file, data, i < 3)),
)}
${fileList(isStep(node) ? "Read" : "Files", files)}
${fileList(
  "Logs",
  logs.map((file) => () => storedFile(file, data, false)),
)}
${node.logEnd !== undefined && html`<pre tabindex="0" aria-label="End of its logs">${node.logEnd}</pre>`}`;
}
