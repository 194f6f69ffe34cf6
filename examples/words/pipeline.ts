import { command, type File, file, glob, param, sh, step } from "headrace";

const stopwords = file("stopwords.txt");

// One command for each book, cached book by book.
const words = glob("books/*.txt").each((book) =>
  command("words", {
    run: sh`tr -cs A-Za-z '\n' < ${book} | tr A-Z a-z | grep -vxFf ${stopwords} > words.txt`,
    output: "words.txt",
  }),
);

// Editing mostCommon reruns this step, and no other.
export const top = step("top", {
  inputs: { words, limit: param("limit", 10) },
  run: ({ words, limit }) => mostCommon(words, limit),
});

async function mostCommon(lists: File[], limit: number): Promise<[word: string, count: number][]> {
  const counts = new Map<string, number>();
  for (const list of lists) {
    for await (const word of list.lines()) if (word !== "") counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  return [...counts].sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1)).slice(0, limit);
}
