// Preloaded into the CLI, to stand in for a crash or an unusual disk at the file system calls that change something.
//   KILL_AT=n     kills the process at the nth call, or half-way through it if it writes. 0 only counts, on stderr.
//   FAIL=linkSync:EPERM[:text]   fails that call, if a path of it holds the text.
const fs = require("node:fs");

const CALLS = "writeFileSync linkSync renameSync unlinkSync rmSync rmdirSync mkdirSync chmodSync utimesSync".split(" ");
const [failing, code, where = ""] = (process.env.FAIL ?? "").split(":");
let count = 0;

for (const name of require("node:worker_threads").isMainThread ? CALLS : []) {
  const original = fs[name];
  fs[name] = (...args) => {
    const isFailing =
      name === failing && args.slice(0, 2).some((arg) => typeof arg === "string" && arg.includes(where));
    const isFatal = ++count === Number(process.env.KILL_AT);
    if (name === "writeFileSync" && (isFatal || isFailing)) original(args[0], args[1].slice(0, args[1].length >> 1));
    if (isFatal) process.kill(process.pid, "SIGKILL");
    if (isFailing) throw Object.assign(new Error(`${code}: injected`), { code });
    return original(...args);
  };
}
require("node:module").syncBuiltinESMExports();
if (process.env.KILL_AT === "0") process.on("exit", () => count > 0 && fs.writeSync(2, `calls: ${count}\n`));
