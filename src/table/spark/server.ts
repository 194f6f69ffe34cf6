import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { endOf, readLog } from "../../executors/attempt.ts";
import { LocalExecutor } from "../../executors/local.ts";
import type { Resource, SparkOptions } from "../../executors/services.ts";
import { UserError } from "../../text/errors.ts";
import { isMaster, parseAddress } from "./address.ts";
import { SparkSession } from "./session.ts";

/** YARN may keep an application waiting for a good while. */
const LONGEST_START = 600_000;
const ATTEMPTS_TO_REACH = 5;

export interface Cluster extends Resource {
  readonly session: SparkSession;
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** As a Java properties file has it. Settings may be secrets, so they do not go on a command line. */
function escaped(text: string): string {
  return text.replace(/[^\w.-]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

function submitProgram(master: string): string {
  const home = process.env.SPARK_HOME;
  if (home && existsSync(join(home, "bin/spark-submit"))) return join(home, "bin/spark-submit");
  throw new UserError(
    `cannot start Spark for ${master}: ${home ? `${home} has no bin/spark-submit` : "SPARK_HOME is not set"}`,
    {
      hint: "Set SPARK_HOME to an installation of Spark 4, or give a running Connect server as sc://host:15002.",
    },
  );
}

/** Starts a Connect server that listens on loopback, behind a token of its own. It ends with this process, however that ends. */
async function startServer(
  master: string,
  given: Readonly<Record<string, string>>,
  signal: AbortSignal,
): Promise<Cluster> {
  const program = submitProgram(master);
  const [port, token] = [await freePort(), randomBytes(24).toString("hex")];
  const folder = mkdtempSync(join(tmpdir(), "headrace-spark-"));
  const [properties, log] = [join(folder, "spark.properties"), join(folder, "log")];
  const onThisMachine = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
  };
  const settings = {
    "spark.app.name": "headrace",
    ...(master.startsWith("local") && onThisMachine),
    ...given,
    "spark.connect.grpc.binding.address": "127.0.0.1",
    "spark.connect.grpc.binding.port": String(port),
  };
  writeFileSync(
    properties,
    Object.entries(settings)
      .map(([name, value]) => `${escaped(name)}=${escaped(value)}\n`)
      .join(""),
  );

  const [executor, stop] = [new LocalExecutor({}), new AbortController()];
  const argv = [
    program,
    "--class",
    "org.apache.spark.sql.connect.service.SparkConnectServer",
    "--master",
    master,
    "--properties-file",
    properties,
    "--load-spark-defaults",
  ];
  const env = { ...(process.env as Record<string, string>), SPARK_CONNECT_AUTHENTICATE_TOKEN: token };
  let hasEnded = false;
  const ended = executor
    .run({ argv, env, cwd: folder, stdin: undefined, stdout: log, stderr: log }, stop)
    .catch(() => {})
    .then(() => {
      hasEnded = true;
    });
  const end = async (): Promise<void> => {
    stop.abort();
    await ended;
    await executor.close();
    rmSync(folder, { recursive: true, force: true });
  };
  try {
    const deadline = Date.now() + LONGEST_START;
    const address = parseAddress(`sc://127.0.0.1:${port}/;token=${token}`);
    const session = await SparkSession.open(
      address,
      {},
      () => !hasEnded && !signal.aborted && Date.now() < deadline,
      () => hasEnded,
    );
    return { session, close: () => session.close().then(end) };
  } catch (cause) {
    const said = endOf(
      Buffer.from(
        readLog(log)
          .toString()
          .replace(/^\s+(at |\.\.\. \d+ more).*\n/gm, ""),
      ),
    );
    await end();
    throw new UserError(`Spark did not start for ${master}${said ? `. Its log ends:\n${said}` : ""}`, {
      hint: "Check the master, the settings and Java.",
      cause,
    });
  }
}

export async function openCluster({ url, conf = {} }: SparkOptions, signal: AbortSignal): Promise<Cluster> {
  const settings = Object.fromEntries(Object.entries(conf).map(([name, value]) => [name, String(value)]));
  if (isMaster(url)) return startServer(url, settings, signal);
  const session = await SparkSession.open(
    parseAddress(url),
    settings,
    (attempts) => attempts < ATTEMPTS_TO_REACH && !signal.aborted,
  );
  return { session, close: () => session.close() };
}
