import { declaredParams } from "../../steps/param.ts";
import type { SourceText } from "../../text/source-text.ts";
import { suggest } from "../../text/suggest.ts";
import { Budget } from "../limits.ts";
import { type Block, literal, type Statement, type Text } from "./syntax.ts";

/** The text of a node that has no variables left. */
export function textOf({ parts }: Text): string {
  return parts.join("");
}

/** The same script with its variables filled in, and no `set`. A param holds against every `set` of its name. */
export function expand(
  statements: readonly Statement[],
  params: Readonly<Record<string, string>>,
  source: SourceText,
): Statement[] {
  const values = new Map(Object.entries(params));
  const budget = new Budget(source);

  const fill = ({ parts, at }: Text): Text => {
    const texts = parts.map((part) => {
      if (typeof part === "string") return part;
      declaredParams.add(part.name);
      const value = values.get(part.name);
      if (value !== undefined) return value;
      const hint = values.size > 0 ? suggest(part.name, values.keys()) : `Write set {${part.name}: …} before it.`;
      throw source.error(
        part.at,
        `the variable ${part.name} is not set`,
        `${hint} For a plain dollar, use plain quotes.`,
      );
    });
    budget.spendOnValue(
      at,
      texts.reduce((sum, text) => sum + text.length, 0),
    );
    const text = texts.join("");
    if (text.includes("\0")) throw source.error(at, "an argument cannot hold a NUL", "Take it out.");
    return literal(text, at);
  };
  const fillBlock = (block: Block): Block => ({
    ...block,
    pairs: block.pairs.map((pair) => ({ ...pair, value: fill(pair.value) })),
  });

  return statements.flatMap((statement): Statement[] => {
    if (statement.kind === "run") {
      return [{ ...statement, args: statement.args.map((arg) => (arg.kind === "block" ? fillBlock(arg) : fill(arg))) }];
    }
    const block = fillBlock(statement.block);
    if (statement.kind === "package") return [{ ...statement, block }];
    for (const { key, value } of block.pairs) {
      declaredParams.add(key);
      if (!Object.hasOwn(params, key)) values.set(key, textOf(value));
    }
    return [];
  });
}
