import { LONGEST_LINE } from "../../text/decode.ts";
import { UserError } from "../../text/errors.ts";
import { formatSize } from "../../text/units.ts";

/**
 * Cuts a JSON list into the texts of its items, in batches, so that it need not fit into memory. It only follows
 * strings and brackets: what is wrong within an item is for its parser to find.
 */
export async function* itemsOf(texts: AsyncIterable<string>, name: string): AsyncGenerator<string[]> {
  let [depth, count, item] = [0, 0, ""];
  let [isInString, isEscaped, isClosed] = [false, false, false];
  const notJson = (cause: string): UserError =>
    new UserError(`this is not JSON: ${cause}`, {
      place: name,
      hint: "Write one list of objects, or one whole object on each line.",
    });
  for await (const text of texts) {
    const items: string[] = [];
    let start = 0;
    for (let at = 0; at < text.length; at++) {
      const char = text.charAt(at);
      if (isEscaped) isEscaped = false;
      else if (isInString) {
        isEscaped = char === "\\";
        isInString = char !== '"';
      } else if (isClosed) {
        if (char.trim() !== "") throw notJson("text follows the end of the list");
      } else if (char === '"') isInString = true;
      else if (char === "[" || char === "{") {
        if (depth++ === 0) start = at + 1;
      } else if (depth === 1 && (char === "," || char === "]")) {
        item += text.slice(start, at);
        isClosed = char === "]";
        if (!isClosed || count > 0 || item.trim() !== "") items.push(item);
        [count, item, start] = [count + 1, "", at + 1];
      } else if (depth > 1 && (char === "]" || char === "}")) depth--;
    }
    yield items;
    if (depth > 0 && !isClosed) item += text.slice(start);
    if (item.length > LONGEST_LINE) {
      throw new UserError(`the row is larger than the limit of ${formatSize(LONGEST_LINE)}`, {
        place: `${name}, item ${count + 1}`,
        hint: "Check that its brackets and quotes are closed.",
      });
    }
  }
  if (!isClosed) throw notJson("the list is never closed");
}
