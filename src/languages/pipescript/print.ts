import { type Block, KEYWORDS, type Statement, type Text } from "./syntax.ts";

const PLAIN = /^[\w./=+@%-]+$/;
const NAMED: Readonly<Record<string, string>> = { "\n": "\\n", "\t": "\\t", "\r": "\\r", '"': '\\"', "\\": "\\\\" };

function escaped(text: string): string {
  return text.replace(
    /["\\\p{Cc}\p{Cs}]/gu,
    (char) => NAMED[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function printText({ parts }: Text): string {
  const [first = ""] = parts;
  if (parts.length <= 1 && typeof first === "string") {
    return PLAIN.test(first) && !KEYWORDS.includes(first) ? first : `"${escaped(first)}"`;
  }
  const pieces = parts.map((part) =>
    typeof part === "string" ? escaped(part).replaceAll("$", "\\$") : `\${${part.name}}`,
  );
  return `s"${pieces.join("")}"`;
}

function printBlock({ pairs }: Block): string {
  return `{${pairs.map(({ key, value }) => `${key}: ${printText(value)}`).join(", ")}}`;
}

/** A script that parses back to the same statements. */
export function print(statements: readonly Statement[]): string {
  const lines = statements.map((statement) => {
    const args = statement.kind === "run" ? statement.args : [statement.block];
    return [statement.kind, ...args.map((arg) => (arg.kind === "block" ? printBlock(arg) : printText(arg)))].join(" ");
  });
  return lines.map((line) => `${line}\n`).join("");
}
