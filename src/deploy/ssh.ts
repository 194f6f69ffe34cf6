import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, statSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { expandPath } from "../store/source-paths.ts";
import { codeOf, UserError } from "../text/errors.ts";
import { shellQuote, shellWords } from "../text/shell-quote.ts";
import type { Plan } from "./plan.ts";

/** `ssh` takes the first value of an option, so the target's own come before these. */
const SAFE = ["BatchMode=yes", "StrictHostKeyChecking=yes", "ConnectTimeout=20", "ServerAliveInterval=15"].map(
  (option) => `-o${option}`,
);
const UNREACHED = 255;

/** The system's `ssh` and `rsync`, set up for one target. */
export class Ssh {
  readonly #options: readonly string[];

  constructor({ user, port, keyFile, sshOptions }: Plan) {
    const key = keyFile && resolve(expandPath(keyFile));
    if (key && !statSync(key, { throwIfNoEntry: false })?.isFile())
      throw new UserError(`there is no key file ${key}`, { hint: "Check deploy.user.ssh_keyfile and AWS_PEM_FILE." });
    this.#options = [
      ...sshOptions,
      ...SAFE,
      "-l",
      user,
      ...(port ? ["-p", `${port}`] : []),
      ...(key ? ["-i", key, "-oIdentitiesOnly=yes"] : []),
    ];
  }

  async #call(
    host: string,
    [program = "", ...args]: readonly string[],
    input: string,
    hear: (line: string) => void,
    cwd?: string,
  ): Promise<void> {
    // A Ctrl-C must not cut a switch of releases short.
    const child = spawn(program, args, { cwd, detached: true });
    child.stdin.on("error", () => {}).end(input);
    createInterface(child.stdout).on("line", hear);
    const [[status], said] = await Promise.all([once(child, "close"), text(child.stderr)]).catch((error: unknown) => {
      throw codeOf(error) === "ENOENT"
        ? new UserError(`there is no ${program} on PATH`, { hint: "Install it." })
        : error;
    });
    if (status === 0) return;
    const hint = /host key/i.test(said)
      ? "Connect once with ssh, to check its key and add it to known_hosts."
      : "Check the host, deploy.port, the user and the key.";
    throw new UserError(
      said.trim() || "the release did not come up, and was rolled back",
      status === UNREACHED ? { place: `cannot reach ${host}`, hint } : { place: host },
    );
  }

  /** No word of the script passes through the login shell. */
  run(host: string, script: string, hear: (line: string) => void = () => {}): Promise<void> {
    return this.#call(host, ["ssh", ...this.#options, "--", host, "bash -s"], script, hear);
  }

  /**
   * Copies what is in some folders into `.next` of a replica's folder. Where two have a file, the first counts. `scratch` is
   * a new path on this machine.
   */
  copy(folders: readonly string[], host: string, directory: string, scratch: string): Promise<void> {
    // No quoting suits every rsync. It escapes a remote path only from 3.2.4 on, macOS's openrsync strips the quotes from
    // --rsync-path, and OpenBSD's knows none in -e. So rsync is given plain words alone, and a script has all the others.
    const ssh = shellWords(["ssh", ...this.#options, "--", host, `cd ${shellQuote(directory)} &&`]);
    mkdirSync(scratch, { recursive: true });
    writeFileSync(join(scratch, "connect"), `shift\ncd ${shellQuote(process.cwd())} && exec ${ssh} "$@"\n`);
    const options = ["-rlp", "--checksum", "--copy-dest=..", "-e", "bash ./connect"];
    const paths = [...folders.map((folder) => `${folder}/`), "replica:.next/"];
    return this.#call(host, ["rsync", ...options, "--", ...paths], "", () => {}, scratch);
  }
}
