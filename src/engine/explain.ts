import type { Ingredient } from "../store/record.ts";
import { listed } from "../text/suggest.ts";

const MOST_CAUSES = 4;
const MOST_NAMES = 3;

interface Difference {
  readonly kind: string;
  readonly subject: string;
  readonly before: Ingredient | undefined;
  readonly after: Ingredient | undefined;
}

function differences(before: readonly Ingredient[], after: readonly Ingredient[]): Difference[] {
  const [old, now] = [before, after].map((list) => new Map(list.map((item) => [item.name, item])));
  return [...new Set([...after, ...before].map(({ name }) => name))]
    .map((name): Difference => {
      const [kind = "", ...subject] = name.split(" ");
      return { kind, subject: subject.join(" "), before: old?.get(name), after: now?.get(name) };
    })
    .filter((difference) => difference.before?.state !== difference.after?.state);
}

function isEdit({ before, after }: Difference): boolean {
  return before !== undefined && after !== undefined;
}

function contextIn(ingredients: readonly Ingredient[]): Ingredient[] {
  return ingredients.flatMap((each) => (each.name.startsWith("context ") ? { ...each, name: each.name.slice(8) } : []));
}

/** A list may have changed in its other items alone. */
function reachesItem({ before, after }: Difference): boolean {
  return before?.item === undefined || before.item !== after?.item;
}

function verb({ before, after }: Difference): string {
  return before ? (after ? "changed" : "removed") : "added";
}

function inputCauses(difference: Difference): string[] {
  const members = (side: Ingredient | undefined): Ingredient[] | undefined =>
    side?.items?.map(([name, state]) => ({ name: `input ${name}`, state }));
  const [before, after] = [members(difference.before), members(difference.after)];
  const inner = before && after ? differences(before, after) : [];
  return (inner.length > 0 ? inner : [difference]).map((each) => `input ${each.subject} ${verb(each)}`);
}

function valueCause({ kind, subject, before, after }: Difference): string {
  return `${`${kind} ${subject}`.trim()}: ${before?.state ?? "none"} -> ${after?.state ?? "none"}`;
}

/** The first few of {@link causesOf}, as one line. Gives nothing if it cannot tell. */
export function explain(before: readonly Ingredient[], after: readonly Ingredient[]): string | undefined {
  const causes = causesOf(before, after);
  const more = causes.length > MOST_CAUSES ? `; and ${causes.length - MOST_CAUSES} more` : "";
  return causes.length === 0 ? undefined : causes.slice(0, MOST_CAUSES).join("; ") + more;
}

/** Says in the user's words how the ingredients of two keys differ. */
export function causesOf(before: readonly Ingredient[], after: readonly Ingredient[]): string[] {
  const all = differences(before, after);
  const of = (...kinds: string[]): Difference[] => all.filter(({ kind }) => kinds.includes(kind));
  const when = (kinds: string[], cause: string): string[] => (of(...kinds).length > 0 ? [cause] : []);

  // A helper that comes or goes is a consequence of the edit to its caller, so edits are named if there are any.
  const code = of("code", "value");
  const edited = code.some(isEdit) ? code.filter(isEdit) : code;
  // What a callback was given is a cause only if it reached the step, as a captured value or an argument.
  const isGiven = ({ kind, subject }: Difference): boolean =>
    kind === "value" || subject.includes("which a callback writes to");
  const tookContext = edited.every(isGiven) && edited.length + of("arguments").length > 0;
  const context = tookContext ? differences(contextIn(before), contextIn(after)).filter(reachesItem) : [];
  const outer = [...all, ...context.filter(isEdit)];

  const causes = [
    ...of("version").map(valueCause),
    ...when(["upstream"], "upstream version changed"),
    ...outer.filter(({ kind }) => kind === "param").map(valueCause),
    ...codeCause(edited.filter(({ kind }) => kind === "code" || !context.some(isEdit))),
    ...when(["command", "arguments"], "command changed"),
    ...(edited.length === 0 ? when(["format"], "format changed") : []),
    ...of("env")
      .filter((difference) => isEdit(difference) || edited.length === 0)
      .map(({ subject }) => `env ${subject} changed`),
    ...outer.filter(({ kind }) => kind === "input").flatMap(inputCauses),
  ];
  return [...new Set(causes.length > 0 ? causes : codeCause(of("holder").length > 0 ? of("holder") : of("link")))];
}

function codeCause(changed: readonly Difference[]): string[] {
  const nameOf = ({ subject, after }: Difference): string =>
    after?.owner === undefined
      ? subject
      : subject.replace(/^run( in .*?)(?: \(\d+\))?$/s, (_, where) => `run of ${after.owner}${where}`);
  const names = [...new Set(changed.map(nameOf))];
  return names.length === 0 ? [] : [`code changed: ${listed(names, MOST_NAMES)}`];
}
