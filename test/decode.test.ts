import { expect, test } from "vitest";
import { decodeSaved, decodeSavedStream } from "../src/text/decode.ts";
import { collect } from "./support/project.ts";

const saved = (hex) =>
  Buffer.concat([Buffer.from("id,name\r\n1,a\r\n2,"), Buffer.from(hex, "hex"), Buffer.from("\r\n")]);

test.each([
  ["windows-1251", "c8e2e0ed", "Иван"],
  ["koi8-r", "e9d7c1ce", "Иван"],
  ["ibm866", "88a2a0ad", "Иван"],
  ["windows-1253", "c1e8deede1", "Αθήνα"],
  ["gbk", "d1f9b1be", "样本"],
  ["euc-kr", "bcadbfef", "서울"],
  ["shift_jis", "835483938376838b", "サンプル"],
  ["shift_jis", "938c8b9e", "東京"],
  ["shift_jis", "8db293a1", "佐藤"],
])("text in %s is refused with its line", async (encoding, hex, word) => {
  expect(new TextDecoder(encoding).decode(Buffer.from(hex, "hex"))).toBe(word);
  const bytes = saved(hex);
  const message = /^s.csv:3: the text is not UTF-8, and as Windows-1252 it would read ".+"\n.*another code page/;
  expect(() => decodeSaved(bytes, "s.csv")).toThrow(message);
  await expect(collect(decodeSavedStream([bytes.subarray(0, 8), bytes.subarray(8)], "s.csv"))).rejects.toThrow(message);
});

test.each([
  "Größe, süß, äöüß, ÄÖÜ",
  "«\xa0Été\xa0» créée à Noël",
  "informações, São João",
  "Þórður, þýðing, óþægð",
  "jäääär, blåbærsyltetøy, æøå",
  "¿Él? ¡Ñú! 5\xa0µm², ±0,5\xa0°C, ½×¼",
])("Western text is not taken for another code page: %s", (text) => {
  expect(decodeSaved(Buffer.from(text, "latin1"), "s.csv")).toBe(text);
});

test("nor is the punctuation of Windows-1252", () => {
  const bytes = Buffer.from("\x93a\x94\x97\x93\x8ei\x9eek\x94\x85\x85\x85 \x805", "latin1");
  expect(decodeSaved(bytes, "s.csv")).toBe("“a”—“Žižek”……… €5");
});

test("a stray byte does not garble the UTF-8 of its own line", () => {
  expect(decodeSaved(Buffer.concat([Buffer.from("Zoë Dänö caf"), Buffer.from([0xe9])]), "s.csv")).toBe("Zoë Dänö café");
});
