import type { Html } from "../html.ts";

export function byId<T extends Element = HTMLElement>(id: string): T {
  return document.getElementById(id) as Element as T;
}

const shown = new WeakMap<Element, string>();

/** Replaces an element's content if it has changed, and puts the focus and the caret back where they were. */
export function fill(element: Element, { text }: Html): void {
  if (shown.get(element) === text) return;
  shown.set(element, text);
  const active = document.activeElement;
  const name =
    active !== element && element.contains(active)
      ? ["id", "data-id", "href"].find((each) => active?.hasAttribute(each))
      : undefined;
  const value = name && active?.getAttribute(name);
  element.innerHTML = text;
  const twin =
    name && [...element.querySelectorAll<HTMLElement>(`[${name}]`)].find((other) => other.getAttribute(name) === value);
  if (twin) twin.focus({ preventScroll: true });
  if (twin instanceof HTMLInputElement && active instanceof HTMLInputElement)
    twin.setSelectionRange(active.selectionStart, active.selectionEnd);
}
