import { command, glob, listOf, sh } from "headrace";

const counts = glob("in/*.txt").each((text) => command("count", { run: sh`wc -w < ${text}` }));

export const total = command("total", { run: sh`xargs cat < ${listOf(counts)} | awk '{ s += $1 } END { print s }'` });
