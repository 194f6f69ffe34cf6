const IMAGES: Readonly<Record<string, string>> = {
  png: "png",
  jpg: "jpeg",
  jpeg: "jpeg",
  gif: "gif",
  webp: "webp",
  svg: "svg+xml",
};
const TEXT = /^(txt|log|csv|tsv|json|jsonl|md|pipe|ya?ml|sh|py|vcf|bed|sam|fa|fasta|gff3?|gtf)$/;

export function imageTypeOf(path: string): string | undefined {
  const extension = /\.(\w+)$/.exec(path)?.[1]?.toLowerCase() ?? "";
  return Object.hasOwn(IMAGES, extension) ? `image/${IMAGES[extension]}` : undefined;
}

/** The type under which a browser shows something in a store. Only a run's own page may hold a script. */
export function mediaTypeOf(path: string): string {
  if (/(^|\/)runs\/[^/]+\.html$/.test(path)) return "text/html; charset=utf-8";
  if (TEXT.test(/\.(\w+)$/.exec(path)?.[1]?.toLowerCase() ?? "")) return "text/plain; charset=utf-8";
  return (!/\.svg$/i.test(path) && imageTypeOf(path)) || "application/octet-stream";
}
