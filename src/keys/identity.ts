import { type Digest, digestOf } from "./digest.ts";

/** What stands for a result in the keys of its consumers. */
export interface Identity {
  /** As a command sees it. */
  readonly content: Digest;
  /** As a function sees it, which includes each `relativePath`. */
  readonly located: Digest;
}

export function plainIdentity(digest: Digest): Identity {
  return { content: digest, located: digest };
}

export function identityAt(content: Digest, relativePath: string | undefined): Identity {
  return { content, located: relativePath === undefined ? content : digestOf("at", relativePath, content) };
}

/** The identity of a list, or with `keys` of a record. */
export function groupIdentity(keys: readonly string[] | undefined, parts: readonly Identity[]): Identity {
  const digest = (view: keyof Identity): Digest =>
    digestOf(
      "group",
      keys ?? null,
      parts.map((part) => part[view]),
    );
  const content = digest("content");
  return { content, located: parts.every((part) => part.located === part.content) ? content : digest("located") };
}

/**
 * A method that gives the values which stand for an object in a key. Headrace's own handles and formats have one,
 * so that how they are implemented is in no key.
 */
export const STANDS_FOR: unique symbol = Symbol("headrace.standsFor");

export interface StandIn {
  [STANDS_FOR](): unknown[];
}
