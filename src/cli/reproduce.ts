import { spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { finderIn, readArchive, replayOf, restoreFiles } from "../deploy/archive.ts";
import { differencesOf } from "../deploy/differences.ts";
import { loadProgram } from "../languages/program.ts";
import type { Execution } from "../run/execution.ts";
import { titleOf } from "../store/run-record.ts";
import { removeAtExit, WORKSPACE_FOLDER, Workspace } from "../store/workspace.ts";
import { PACKED_FILE } from "../text/packed.ts";
import { listed } from "../text/suggest.ts";
import { counted } from "../text/units.ts";
import { optionsOf, type WorkFlags } from "./arguments.ts";
import { answer, EXIT, remark, warn } from "./output.ts";
import { runShown } from "./run.ts";
import { readRun } from "./run-names.ts";
import { withStore } from "./store-access.ts";
import { View } from "./view.ts";

/** Set for the Headrace in a run's pack, to the run's id. Packs of every release must go on understanding it. */
const INSIDE = "HEADRACE_REPRODUCING";

export interface ReproduceFlags extends WorkFlags {
  readonly check?: boolean;
  readonly out?: string;
  readonly json?: boolean;
}

/** The run is repeated by the release that made it, which gets the same arguments, and this store whatever its config says. */
async function handOver(pack: string, run: string, store: string): Promise<number> {
  const child = spawn(process.execPath, [pack, ...process.argv.slice(2)], {
    stdio: "inherit",
    env: { ...process.env, [INSIDE]: run, HEADRACE_STORE: store },
  });
  // The terminal sends its Ctrl-C to both.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => child.kill(signal));
  const [status] = (await once(child, "exit")) as [number | null];
  return status ?? EXIT.failed;
}

export function reproduceVerb(name: string, flags: ReproduceFlags): Promise<number> {
  const inside = PACKED_FILE && process.env[INSIDE];
  delete process.env[INSIDE];
  return withStore(undefined, flags.store, async (store, { store: location, backends }) => {
    const record = await readRun(inside || name, await store.runs.list(), store);
    const archive = await readArchive(record, store);
    if (!inside) {
      const pack = await finderIn(store)(archive.pack, false).locate();
      return handOver(pack, record.id, location ?? resolve(WORKSPACE_FOLDER, "store"));
    }

    const file = PACKED_FILE as string;
    const { targets: chosen, params, lists, only, steps } = archive.call;
    const view = new View();
    await restoreFiles(archive, store);
    const program = await loadProgram(file, { params, lists });
    const judge = async (repeat: Execution): Promise<{ ok: boolean; differences: unknown }> => {
      const differences = await differencesOf({ record, store }, repeat);
      const lines = differences.map(({ name, label, reason }) => `${titleOf(name, label)}: ${reason}`);
      const summary = `${counted(differences.length, "step")} did not give the same result`;
      if (flags.check) {
        if (!flags.json) lines.forEach(answer);
        remark(differences.length === 0 ? "every result is the same" : summary);
      } else if (lines.length > 0) warn(`${summary} as in the archived run: ${listed(lines, 3)}`);
      return { ok: repeat.record.ok && (!flags.check || differences.length === 0), differences };
    };
    // A check has an empty store of its own. So all is computed, and the archived results go on counting.
    const own = flags.check
      ? { store: removeAtExit(new Workspace(resolve(".")).lastingPath()), keepGoing: true }
      : { store: location, backends, only };
    const options = { ...optionsOf(file, flags), ...own, params, steps, out: resolve(flags.out ?? "results") };
    const controls = {
      replay: replayOf(archive, store),
      requiredParams: [],
      unrecorded: flags.check,
      // The repeat can be repeated in its turn.
      archive: flags.check ? undefined : async () => record.archive as string,
    };
    return runShown({ file, program, chosen, options, controls, judge }, view, flags);
  });
}
