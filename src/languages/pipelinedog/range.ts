import { Script } from "node:vm";
import { codeOf, messageOf, UserError } from "../../text/errors.ts";
import { LIMITS } from "../limits.ts";

/** Picks some items, in their order and each once. */
export type Range = <T>(items: readonly T[], textOf: (item: T) => string) => T[];

/** Only a script can be stopped in the middle of a match. It is our own, and the pattern is data to it. */
const CALL = new Script("call()");
const sandbox: { call?: () => unknown } = {};

function byPattern(source: string): Range {
  let pattern: RegExp;
  try {
    pattern = new RegExp(source);
  } catch (error) {
    throw new UserError(messageOf(error), { hint: "Write a JavaScript regular expression between the slashes." });
  }
  return <T>(items: readonly T[], textOf: (item: T) => string): T[] => {
    sandbox.call = () => items.filter((item) => pattern.test(textOf(item)));
    try {
      return CALL.runInNewContext(sandbox, { timeout: LIMITS.matching }) as T[];
    } catch (error) {
      if (codeOf(error) !== "ERR_SCRIPT_EXECUTION_TIMEOUT") throw error;
      throw new UserError(`/${source}/ takes longer than the limit of ${LIMITS.matching / 1000} s`, {
        hint: "Take out a repetition within a repetition.",
      });
    }
  };
}

export function parseRange(given: string): Range {
  const text = given.trim() || "-";
  if (/^\/.*\/$/s.test(text)) return byPattern(text.slice(1, -1));
  const spans = text.split(",").map((part): [number, number] => {
    const [whole, from, dash, to] = /^(\d*) ?(-?) ?(\d*)$/.exec(part.trim()) ?? [];
    if (!whole || (to && !dash)) {
      throw new UserError(`"${part.trim().slice(0, 60)}" is not a range`, {
        hint: "Write N, N-M, N-, -M or -, several of them with commas, or /regex/.",
      });
    }
    const span: [number, number] = [Number(from || 1), dash ? Number(to || Number.POSITIVE_INFINITY) : Number(from)];
    if (span.includes(0)) throw new UserError("a range cannot hold 0", { hint: "Positions count from 1." });
    return span;
  });
  spans.sort(([a], [b]) => a - b);
  return (items) => {
    let next = 0;
    return spans.flatMap(([from, to]) => {
      const picked = items.slice(Math.max(from - 1, next), to);
      if (to >= from) next = Math.max(next, to);
      return picked;
    });
  };
}
