import type { Box, Outline } from "./outline.ts";
import { STATES } from "./states.ts";

const oneLine = (text: string): string => text.replace(/\p{Cc}+/gu, " ");

/** In a label Graphviz acts on backslashes and on entities. */
function dotText(...lines: string[]): string {
  return `"${lines.map((line) => oneLine(line).replace(/["\\]/g, "\\$&").replaceAll("&", "&amp;")).join("\\n")}"`;
}

function dotStyle({ kind, state, isEphemeral, members }: Box): string {
  const shape = kind === "source" ? "note" : kind === "param" ? "ellipse" : members.length > 1 ? "box3d" : "box";
  const colours = state ? `, color="${STATES[state].ink}"` : "";
  if (kind !== "step") return `shape=${shape}${kind === "unbuilt" ? ", style=dashed" : ""}${colours}`;
  return `shape=${shape}, ${isEphemeral ? "style=dotted" : `style=filled, fillcolor="${STATES[state ?? "waiting"].fill}"`}${colours}`;
}

export function dotOf({ boxes, edges }: Outline): string {
  const lines = [
    "rankdir=LR",
    'node [fontname="Helvetica"]',
    'edge [fontname="Helvetica", fontsize=10]',
    ...boxes.map((box) => `n${box.id} [label=${dotText(box.title, box.note)}, ${dotStyle(box)}]`),
    ...edges.map(
      ({ from, to, name, isOrder }) =>
        `n${from} -> n${to}${isOrder ? " [style=dashed]" : name && ` [label=${dotText(name)}]`}`,
    ),
  ];
  return `digraph pipeline {\n${lines.map((line) => `  ${line};\n`).join("")}}`;
}

/** Mermaid reads markup, Markdown and directives within quotes, so all but plain characters go by their numbers. */
function mermaidText(...lines: string[]): string {
  const escaped = lines.map((line) =>
    oneLine(line).replace(/[^\p{L}\p{N} .,/=+-]/gu, (char, at: number) =>
      char === "_" && /^[^\W_]_[^\W_]$/.test(line.slice(Math.max(0, at - 1), at + 2))
        ? char
        : `#${char.codePointAt(0)};`,
    ),
  );
  return `"${escaped.join("<br>")}"`;
}

const MERMAID_SHAPES = { step: ["(", ")"], source: ["[/", "/]"], param: ["([", "])"], unbuilt: ["{{", "}}"] } as const;

export function mermaidOf({ boxes, edges }: Outline): string {
  const states = new Set(boxes.flatMap(({ state }) => state ?? []));
  const lines = [
    ...boxes.map(
      ({ id, kind, title, note, state }) =>
        `n${id}${MERMAID_SHAPES[kind].join(mermaidText(title, note))}${state ? `:::${state}` : ""}`,
    ),
    ...edges.map(
      ({ from, to, name, isOrder }) => `n${from} ${isOrder ? "-.->" : "-->"}${name && `|${mermaidText(name)}|`} n${to}`,
    ),
    ...Array.from(
      states,
      (state) => `classDef ${state} fill:${STATES[state].fill},stroke:${STATES[state].ink},color:#1c2430`,
    ),
    ...boxes.filter(({ isEphemeral }) => isEphemeral).map(({ id }) => `style n${id} stroke-dasharray:2 4`),
  ];
  return ["flowchart LR", ...lines].join("\n  ");
}

export function jsonOf({ boxes, edges }: Outline): object {
  const nodes = boxes.map(({ id, kind, title, members, isEphemeral }) => {
    const steps = members.map(({ name, label = null, status = null, key = null, reason = null }) => ({
      name,
      label,
      status,
      key,
      reason,
    }));
    return {
      id,
      kind,
      name: kind === "step" ? members[0]?.name : title,
      ephemeral: isEphemeral,
      steps: kind === "step" ? steps : [],
    };
  });
  return {
    nodes,
    edges: edges.map(({ from, to, name, isOrder }) => ({ from, to, name: name || null, order: isOrder })),
  };
}
