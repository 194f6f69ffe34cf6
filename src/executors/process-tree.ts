import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { namesIn } from "../text/suggest.ts";

/** Every process that Headrace starts has this variable, and so have its descendants, even those that detach. */
export const MARK = "HEADRACE_ATTEMPT";

const GRACE = 2000;
const POLL = 20;

/** The processes that came from some that we started. */
export interface Family {
  /** Each leads a session and a process group of its own. */
  readonly leaders: readonly number[];
  /** What their {@link MARK} starts with. */
  readonly mark: string;
}

export interface Process {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  readonly session: number;
  readonly state: string;
  /** Of its program. */
  readonly name: string;
  /** Grows as the process uses the CPU. */
  readonly cpu: string;
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    // The process has ended, or is another user's.
    return "";
  }
}

function listProcesses(): Process[] {
  if (!existsSync("/proc/self/stat")) {
    const table = execFileSync("/bin/ps", ["-Ao", "pid=,ppid=,pgid=,stat=,time=,comm="], { encoding: "utf8" });
    return table.split("\n").map((line) => {
      const [pid, parent, group, state = "Z", cpu = "", name = ""] = line.trim().split(/\s+/);
      return { pid: Number(pid), parent: Number(parent), group: Number(group), session: 0, state, cpu, name };
    });
  }
  return readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .map((name) => {
      const stat = readOrEmpty(`/proc/${name}/stat`);
      // The name in parentheses may hold anything. The fields after it are as proc(5) lists them, from the third.
      const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
      const [parent = 0, group = 0, session = 0] = fields.slice(1, 4).map(Number);
      return {
        pid: Number(name),
        parent,
        group,
        session,
        state: fields[0] || "Z",
        name: stat.slice(stat.indexOf("(") + 1, stat.lastIndexOf(")")),
        cpu: `${fields[11]} ${fields[12]}`,
      };
    });
}

/** The living members of a family, found by group, by session, by mark and by descent. */
export function membersOf({ leaders, mark }: Family, known: readonly Process[] = []): Process[] {
  const living = listProcesses().filter(({ pid, state }) => !state.startsWith("Z") && pid !== process.pid);
  const belongs = ({ pid, group, session }: Process): boolean =>
    leaders.includes(group) ||
    leaders.includes(session) ||
    known.some((member) => member.pid === pid) ||
    `\0${readOrEmpty(`/proc/${pid}/environ`)}`.includes(`\0${MARK}=${mark}`);
  const members = new Set(living.filter(belongs));
  for (const { pid } of members) for (const other of living) if (other.parent === pid) members.add(other);
  return [...members];
}

/** Whether a process is a shell, which may have more commands to run, or has a file below `folder` open. */
export function mayWriteTo({ pid, name }: Process, folder: string): boolean {
  const isBelow = (fd: string): boolean => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`).startsWith(`${folder}/`);
    } catch {
      return false;
    }
  };
  return /(^|\/)(ba|da|z)?sh$/.test(name) || namesIn(`/proc/${pid}/fd`).some(isBelow);
}

function signalAll(members: readonly Process[], signal: NodeJS.Signals): void {
  for (const { pid } of members) {
    try {
      process.kill(pid, signal);
    } catch {
      // It has ended by itself.
    }
  }
}

/** Asks a family to end, waits a moment, and kills what is left. */
export async function endFamily(family: Family): Promise<void> {
  let members = membersOf(family);
  signalAll(members, "SIGTERM");
  // A process that even SIGKILL does not end is stuck in the kernel, and waiting for it would hang the run.
  for (const started = Date.now(); members.length > 0 && Date.now() - started < 2 * GRACE; ) {
    await sleep(POLL);
    members = membersOf(family, members);
    if (Date.now() - started >= GRACE) signalAll(members, "SIGKILL");
  }
}
