import { walkFolder } from "../store/folder-walk.ts";
import { messageOf, UserError } from "../text/errors.ts";
import { shellQuote, shellWords } from "../text/shell-quote.ts";
import type { Plan } from "./plan.ts";
import type { Ssh } from "./ssh.ts";
import { scriptText, writeReplicaConfig } from "./stage.ts";

/** How a host's line about a replica ends, if nothing tells whether it runs. */
const UNCHECKED = "cannot be checked: its script has no status, and writes no pid file";

export interface Outcome {
  /** Those of the hosts that were rolled back. */
  readonly faults: readonly string[];
  /** Every replica was seen to run, and not only to start. */
  readonly isChecked: boolean;
}

export interface Release {
  /** What was staged. */
  readonly folder: string;
  /** Whether the host needs Node. */
  readonly hasPack: boolean;
  /** Gives a new path on this machine. */
  scratchPath(): string;
}

/** Does something on all hosts at once, and gives what went wrong on each. */
async function faultsOn(hosts: readonly string[], work: (host: string) => Promise<unknown>): Promise<string[]> {
  return (await Promise.allSettled(hosts.map(work))).flatMap((outcome) =>
    outcome.status === "rejected" ? messageOf(outcome.reason) : [],
  );
}

/** Nothing is stopped anywhere until every host has been checked and has its copy. */
export async function rollOut(plan: Plan, ssh: Ssh, release: Release, say: (line: string) => void): Promise<Outcome> {
  const { marker, directory: base, script, replicas } = plan;
  const hosts = [...new Set(replicas.map(({ host }) => host))];
  const replicasOn = (host: string): Plan["replicas"] => replicas.filter((replica) => replica.host === host);
  const entries = walkFolder(release.folder).files.map(({ path }) => path);
  let isChecked = true;
  const call = (verb: string) => (host: string) => {
    const words = Object.entries({
      marker,
      base,
      script,
      unchecked: UNCHECKED,
      node: release.hasPack ? plan.node : "",
    }).map(([name, value]) => `${name}=${shellQuote(value)}`);
    const lists = Object.entries({
      replicas: replicasOn(host).map(({ directory }) => directory),
      entries,
    }).map(([name, items]) => `${name}=(${shellWords(items)})`);
    return ssh.run(host, [...words, ...lists, scriptText("host"), `${verb} < /dev/null\n`].join("\n"), (line) => {
      isChecked &&= !line.endsWith(UNCHECKED);
      say(`${host}: ${line}`);
    });
  };
  const copy = async (host: string): Promise<void> => {
    await call("prepare")(host);
    for (const replica of replicasOn(host)) {
      const own = release.scratchPath();
      writeReplicaConfig(own, replica);
      say(`${host}: copying to ${replica.directory}`);
      await ssh.copy([own, release.folder], host, replica.directory, release.scratchPath());
    }
  };
  for (const work of [call("check"), copy]) {
    const faults = await faultsOn(hosts, work);
    if (faults.length > 0) throw new UserError(faults.join("\n"), { hint: "Nothing was stopped or deleted." });
  }
  const faults = await faultsOn(hosts, call("activate"));
  return { faults, isChecked };
}
