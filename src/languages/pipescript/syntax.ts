/** Every node has the offset at which it starts. */
interface Located {
  readonly at: number;
}

export interface Variable extends Located {
  readonly name: string;
}

/** Text with variables in it. No part is empty, and no two strings are neighbours. */
export interface Text extends Located {
  readonly kind: "text";
  readonly parts: readonly (string | Variable)[];
}

export interface Pair extends Located {
  readonly key: string;
  readonly value: Text;
}

export interface Block extends Located {
  readonly kind: "block";
  readonly pairs: readonly Pair[];
}

export type Statement = Located &
  (
    | { readonly kind: "set" | "package"; readonly block: Block }
    | { readonly kind: "run"; readonly args: readonly (Text | Block)[] }
  );

export const KEYWORDS: readonly string[] = ["run", "set", "package"];

export function literal(text: string, at = 0): Text {
  return { kind: "text", at, parts: text === "" ? [] : [text] };
}
