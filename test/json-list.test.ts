import fc from "fast-check";
import { expect, test } from "vitest";
import { itemsOf } from "../src/table/read/json-list.ts";
import { collect } from "./support/project.ts";

const read = async (pieces) => (await collect(itemsOf(pieces, "t.json"))).flat().map((text) => JSON.parse(text));

test("a list gives its items, wherever its text is cut", () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.jsonValue()), fc.integer({ min: 1, max: 20 }), async (list, size) => {
      const text = ` ${JSON.stringify(list, null, size % 2)}\n`;
      expect(await read(text.match(new RegExp(`[^]{1,${size}}`, "g")))).toEqual(JSON.parse(text));
    }),
  ));

test.each([
  ['[{"a":1}', "t.json: this is not JSON: the list is never closed"],
  ["[{}]\n[{}]", "text follows the end of the list"],
  ["[{},]", "JSON"],
])("%j is refused", async (text, message) => {
  await expect(read([text])).rejects.toThrow(message);
});
