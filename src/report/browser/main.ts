import { html } from "../html.ts";
import type { PageData } from "../page.ts";
import { Recorder } from "../recorder.ts";
import type { Message } from "../run-view.ts";
import { failuresOf, headerOf } from "../sections.ts";
import { byId, fill } from "./dom.ts";
import { isServed } from "./files.ts";
import { View } from "./view.ts";

/** A live page is drawn at most this often, and rests this many times as long as a drawing takes. */
const FRAME = { time: 250, rest: 4 };

async function embedded(): Promise<PageData> {
  const { type, text } = byId<HTMLScriptElement>("data");
  if (type === "application/json") return JSON.parse(text) as PageData;
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate-raw"))).json();
}

/** Keeps the page up with a run that is under way. */
function follow(view: View, first: PageData): void {
  const recorder = new Recorder();
  const events = new EventSource("../events");
  let data = first;
  let isLost = false;
  const take = (next: PageData): void => {
    data = next;
    Object.assign(recorder, { nodes: next.run.nodes, warnings: next.run.warnings });
  };
  const frame = (): void => {
    const began = performance.now();
    const run = { ...data.run, nodes: recorder.nodes, warnings: recorder.warnings };
    const isOver = run.duration !== undefined;
    fill(
      byId("header"),
      html`${headerOf(run)}${isLost && !isOver && html`<p class="message warning" role="alert">The run no longer answers. This is the last that was heard of it.</p>`}`,
    );
    fill(byId("failures"), failuresOf(run));
    view.show({ ...data, run });
    if (!isOver && !isLost) setTimeout(frame, Math.max(FRAME.time, FRAME.rest * (performance.now() - began)));
  };
  events.addEventListener("message", (event) => {
    const message = JSON.parse(event.data) as Message;
    if ("run" in message) take(message);
    else for (const each of message) recorder.hear(each);
  });
  events.addEventListener("error", () => {
    isLost = true;
    events.close();
  });
  take(first);
  frame();
}

void embedded().then((data) => {
  const view = new View(data);
  if (isServed && data.run.duration === undefined) follow(view, data);
  document.body.dataset.ready = "";
});
