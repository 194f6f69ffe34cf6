// Preloaded into a measured process, to write its peak resident memory in bytes when it ends.
if (require("node:worker_threads").isMainThread) {
  process.on("exit", () =>
    require("node:fs").writeFileSync(process.env.PEAK_FILE, `${process.resourceUsage().maxRSS * 1024}`),
  );
}
