/** Writes text as one bash word, on one line. Plain words are left as they are. */
export function shellQuote(text: string): string {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  const quoted = `'${text.replaceAll("'", "'\\''")}'`;
  return quoted.replaceAll("\n", () => "'$'\\n''");
}

export function shellWords(words: readonly string[]): string {
  return words.map(shellQuote).join(" ");
}
