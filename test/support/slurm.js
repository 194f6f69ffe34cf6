import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { chmodSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { hostname, userInfo } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Daemons, freePort } from "./daemon.js";

export const NODES = ["1", "2"];

async function configOf(folder) {
  const [host, { username }] = [hostname().split(".")[0], userInfo()];
  const nodes = [];
  for (const name of NODES)
    nodes.push(
      `NodeName=${name} NodeHostname=${host} NodeAddr=127.0.0.1 Port=${await freePort()} CPUs=2 RealMemory=4000`,
    );
  return `ClusterName=test
    SlurmctldHost=${host}(127.0.0.1)
    SlurmctldPort=${await freePort()}
    SlurmUser=${username}
    SlurmdUser=${username}
    AuthType=auth/munge
    AuthInfo=socket=${folder}/munge.sock
    CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
    MessageTimeout=4
    ProctrackType=proctrack/linuxproc
    TaskPlugin=task/none
    MpiDefault=none
    MailProg=/bin/true
    SelectType=select/cons_tres
    SelectTypeParameters=CR_Core_Memory
    SlurmdParameters=config_overrides
    SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
    JobAcctGatherType=jobacct_gather/linux
    JobAcctGatherFrequency=task=1
    JobAcctGatherParams=OverMemoryKill
    PreemptType=preempt/partition_prio
    PreemptMode=CANCEL
    ReturnToService=2
    MaxArraySize=400
    StateSaveLocation=${folder}/state
    SlurmctldPidFile=${folder}/controller.pid
    SlurmdSpoolDir=${folder}/spool%n
    SlurmdPidFile=${folder}/node%n.pid
    ${nodes.join("\n")}
    PartitionName=p Nodes=ALL Default=YES State=UP DefMemPerCPU=500
    PartitionName=urgent Nodes=ALL State=UP DefMemPerCPU=500 PriorityTier=2
    PartitionName=closed Nodes=ALL State=DOWN DefMemPerCPU=500
    `.replace(/^ +/gm, "");
}

/** A controller and two nodes of two CPUs, on loopback. Runs that get `env` reach it, and their calls are noted. */
export async function startSlurm() {
  const daemons = new Daemons();
  const { folder } = daemons;
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, "munge.key"), randomBytes(128), { mode: 0o600 });
  writeFileSync(join(folder, "slurm.conf"), await configOf(folder));
  mkdirSync(join(folder, "bin"));
  for (const program of ["sbatch", "squeue", "scancel", "sacct"]) {
    const script = `#!/bin/sh\necho ${program} "$@" >> ${folder}/calls\nexec /usr/bin/${program} "$@"\n`;
    writeFileSync(join(folder, "bin", program), script, { mode: 0o755 });
  }
  const own = { SLURM_CONF: join(folder, "slurm.conf") };
  const call = (program, ...args) =>
    execFileSync(program, args, { env: { ...process.env, ...own }, encoding: "utf8" }).trim();
  const files = { "key-file": "key", socket: "sock", "pid-file": "pid", "seed-file": "seed" };
  const slurm = {
    env: { ...own, PATH: `${join(folder, "bin")}:${process.env.PATH}` },
    call,
    nodes: {},
    /** The calls since it was last asked. */
    takeCalls() {
      const calls = existsSync(join(folder, "calls"))
        ? readFileSync(join(folder, "calls"), "utf8").trim().split("\n")
        : [];
      rmSync(join(folder, "calls"), { force: true });
      return calls;
    },
    async startController() {
      slurm.controller = await daemons.start(["/usr/sbin/slurmctld", "-D"], /Running as primary/, { env: own });
    },
    async startNode(name) {
      slurm.nodes[name] = await daemons.start(["/usr/sbin/slurmd", "-D", "-N", name], /slurmd started/, { env: own });
    },
    /** Ends all jobs, and waits until both nodes are idle. */
    async drain() {
      call("scancel", `--user=${userInfo().username}`);
      const isIdle = () => call("sinfo", "-h", "-p", "p", "-o", "%t %D") === "idle 2" && call("squeue", "-h") === "";
      for (const deadline = Date.now() + 90_000; !isIdle(); await sleep(200))
        if (Date.now() > deadline) throw new Error(`Slurm is not idle:\n${call("sinfo")}\n${call("squeue")}`);
    },
    stop: () => slurm.drain().finally(() => daemons.stop()),
  };
  try {
    const paths = Object.entries(files).map(([option, suffix]) => `--${option}=${folder}/munge.${suffix}`);
    await daemons.start(["/usr/sbin/munged", "--foreground", "--force", ...paths], /Created \d+ work thread/);
    await slurm.startController();
    await Promise.all(NODES.map(slurm.startNode));
    await slurm.drain();
    return slurm;
  } catch (error) {
    await daemons.stop();
    throw error;
  }
}
