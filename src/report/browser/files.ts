import type { StoredRef } from "../../store/run-record.ts";
import { formatSize } from "../../text/units.ts";
import { type Content, type Html, html } from "../html.ts";
import type { PageData } from "../page.ts";
import type { Preview } from "../previews.ts";
import { type Run, storeLink } from "../sections.ts";
import { withCommas } from "../states.ts";

const MOST_FILES = 100;
const MOST_COLUMNS = 30;

/** Whether Headrace itself serves this page, which then has the secret of its address before `runs/`. */
export const isServed: boolean =
  /^\/[0-9a-f]{24}\/runs\/[^/]+$/.test(location.pathname) && location.protocol === "http:";

const encoded = (path: string): string => path.split("/").map(encodeURIComponent).join("/");

function sourceLink(path: string, { root, store }: Run): string {
  if (/^https?:\/\//i.test(path)) return path;
  const [, bucket, key = ""] = /^s3:\/\/([^/]+)\/(.*)/s.exec(path) ?? [];
  if (bucket)
    return `https://console.aws.amazon.com/s3/object/${encodeURIComponent(bucket)}?prefix=${encodeURIComponent(key)}`;
  if (isServed) return `../source?path=${encodeURIComponent(path)}`;
  if (path.startsWith("/")) return `file://${encoded(path)}`;
  // A store inside its project may have moved along with it.
  const folder = store.startsWith("file://") ? decodeURIComponent(store.slice("file://".length)) : "";
  const inner = folder.startsWith(`${root}/`) ? `${folder.slice(root.length)}runs/` : undefined;
  const isAlong =
    inner !== undefined &&
    decodeURIComponent(location.pathname)
      .replace(/[^/]*$/, "")
      .endsWith(inner);
  return isAlong ? "../".repeat(inner.split("/").length - 2) + encoded(path) : `file://${encoded(`${root}/${path}`)}`;
}

function cellsOf(line: string, delimiter: string): string[] {
  const cell = new RegExp(`(?:^|${delimiter})(?:"((?:[^"]|"")*)"|([^${delimiter}]*))`, "g");
  return Array.from(line.matchAll(cell), ([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? bare ?? "");
}

/** The rows of delimited text, or of JSON Lines that are flat records. */
function rowsOf(name: string, lines: readonly string[]): string[][] | undefined {
  if (/\.[ct]sv$/i.test(name))
    return lines.map((line) =>
      cellsOf(line.replace(/^[,\t]/, " $&"), /\.csv$/i.test(name) ? "," : "\t").map((cell) => cell.trim()),
    );
  if (!name.endsWith(".jsonl")) return undefined;
  try {
    const records = lines.map((line) => JSON.parse(line) as Record<string, unknown>);
    if (!records.every((record) => record?.constructor === Object)) return undefined;
    const keys = [...new Set(records.flatMap(Object.keys))];
    return [
      keys,
      ...records.map((record) =>
        keys.map((key) => (typeof record[key] === "string" ? record[key] : (JSON.stringify(record[key]) ?? ""))),
      ),
    ];
  } catch {
    return undefined;
  }
}

function previewOf(name: string, preview: Preview): Html {
  if ("image" in preview) return html`<img src="${preview.image}" alt="${name}">`;
  const lines = preview.text.split(/\r?\n/);
  const [head, ...rows] = rowsOf(name, preview.isCut && lines.length > 1 ? lines.slice(0, -1) : lines) ?? [];
  if (!head) return html`<pre tabindex="0">${preview.text}${preview.isCut && "\n…"}</pre>`;
  const body = rows.map((row) => html`<tr>${row.slice(0, MOST_COLUMNS).map((cell) => html`<td>${cell}</td>`)}</tr>`);
  return html`<div class="sheet" tabindex="0"><table><tr>${head.slice(0, MOST_COLUMNS).map((cell) => html`<th>${cell}</th>`)}</tr>${body}${preview.isCut && html`<tr><td>…</td></tr>`}</table></div>`;
}

export function storedFile(
  { path, name, size }: StoredRef,
  { run, previews }: PageData,
  isOpen: boolean,
  from?: Html,
): Html {
  const preview = Object.hasOwn(previews, path) ? previews[path] : undefined;
  const line = html`<a href="${storeLink(path)}" title="${run.store}${path}">${name}</a> <span class="quiet">${formatSize(size)}${from && html` from ${from}`}</span>`;
  return preview
    ? html`${line}<details${isOpen && html` open`}><summary>Preview</summary>${previewOf(name, preview)}</details>`
    : line;
}

export function sourceFile(path: string, { run }: PageData): Html {
  // The value of a variable has been taken out of it.
  if (/<\w+>/.test(path)) return html`${path}`;
  return html`<a href="${sourceLink(path, run)}" rel="noreferrer">${path}</a>`;
}

/** The items are made only as far as they are shown. */
export function fileList(heading: string, items: readonly (() => Html)[]): Content {
  const more = items.length - MOST_FILES;
  return (
    items.length > 0 &&
    html`<h3>${heading}</h3><ul class="files">${items.slice(0, MOST_FILES).map((item) => html`<li>${item()}</li>`)}${
      more > 0 && html`<li class="quiet">and ${withCommas(more)} more, which the JSON beside this page lists</li>`
    }</ul>`
  );
}
