import { mapFinding } from "../store/objects.ts";
import { openTextOf, Piece, piecesOf } from "../store/run-text.ts";
import { SCRIPT, SCRIPT_HASH, STYLE } from "./assets.js";
import { Html, html } from "./html.ts";
import type { Previews } from "./previews.ts";
import { failuresOf, headerOf, type Run } from "./sections.ts";
import type { Counts } from "./states.ts";

/** What the script of a page starts from. */
export interface PageData {
  readonly run: Run;
  readonly previews: Previews;
}

/** Up to this many bytes the facts stay readable in the file. */
const LONGEST_PLAIN = 400_000;
const POLICY = `default-src 'none'; script-src 'sha256-${SCRIPT_HASH}'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'`;

/** What ends a deflate stream. */
const LAST_BLOCK = Buffer.from([3, 0]);

async function dataOf(pieces: readonly Piece[]): Promise<Html> {
  if (pieces.reduce((sum, { bytes }) => sum + bytes.length, 0) <= LONGEST_PLAIN) {
    const json = pieces.map(({ bytes }) => bytes.toString()).join("");
    return html`<script id="data" type="application/json">${new Html(json.replaceAll("<", "\\u003c"))}</script>`;
  }
  const packed = Buffer.concat([...(await mapFinding(pieces, (piece) => piece.deflated(), 8)), LAST_BLOCK]);
  return html`<script id="data" type="application/deflate">${new Html(packed.toString("base64"))}</script>`;
}

/**
 * A run as one file that needs no network. The graph is laid out when the page is opened. Given `text` and `counts`,
 * it reads the run's nodes only for their failures.
 */
export async function pageOf(
  run: Run,
  previews: Previews,
  text: readonly Piece[] = openTextOf(run, piecesOf(run.nodes)),
  counts?: Counts,
): Promise<string> {
  const data = dataOf([new Piece('{"run":'), ...text, new Piece(`},"previews":${JSON.stringify(previews)}}`)]);
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${POLICY}">
<title>${run.pipeline.name} · Headrace</title>
<link rel="icon" href="data:,">
<style>${new Html(STYLE)}</style>
</head>
<body>
<header id="header">${headerOf(run, counts)}</header>
<main>
<section id="failures" aria-label="Failures">${failuresOf(run)}</section>
<div class="explorer">
<section class="card graph" aria-label="Graph">
<div class="tools"><input id="search" type="search" placeholder="Search steps and files" aria-label="Search steps and files" aria-keyshortcuts="/">
<button id="zoom-out" aria-label="Zoom out">−</button><button id="zoom-in" aria-label="Zoom in">+</button><button id="fit">Fit</button></div>
<svg id="graph" tabindex="0" role="group" aria-label="The graph. Arrow keys pan, plus and minus zoom, and Tab goes through the steps."><g id="scene"></g></svg>
<ul id="legend" aria-label="Legend"></ul>
</section>
<aside id="panel" class="card" tabindex="-1" aria-label="Details"><noscript>The graph needs JavaScript.</noscript></aside>
</div>
<section id="timeline" class="card" aria-label="Timeline"></section>
</main>
<footer>Run <code>${run.id}</code> in <code>${run.store}</code> · <a href="${run.id}.json">the same facts as JSON</a></footer>
${await data}
<script>${new Html(SCRIPT)}</script>
</body>
</html>
`.text;
}
