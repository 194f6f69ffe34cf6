// Started by the watchdog when Headrace has died without cleaning up. Its arguments are a mark and process ids.
import { endFamily } from "./process-tree.ts";

const [mark, ...leaders] = process.argv.slice(2);
if (mark) await endFamily({ mark, leaders: leaders.map(Number) });
