import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CACHE, Daemons, freePort } from "./daemon.js";

export function sparkHome() {
  return join(CACHE, "spark/lib", readdirSync(join(CACHE, "spark/lib"))[0], "site-packages/pyspark");
}

export const TOKEN = "a-token-for-tests";

/** A standalone cluster on loopback: a master, two workers of one core, and a Connect server. */
export async function startSpark(conf = {}) {
  const daemons = new Daemons();
  const [masterPort, uiPort, port] = [await freePort(), await freePort(), await freePort()];
  const master = `spark://127.0.0.1:${masterPort}`;
  const env = {
    SPARK_HOME: sparkHome(),
    SPARK_LOCAL_IP: "127.0.0.1",
    SPARK_LOCAL_DIRS: daemons.folder,
    SPARK_CONNECT_AUTHENTICATE_TOKEN: TOKEN,
    SPARK_MASTER_OPTS: "-Dspark.master.rest.enabled=false",
    AWS_EC2_METADATA_DISABLED: "true",
  };
  const start = (program, args, ready) =>
    daemons.start([join(sparkHome(), "bin", program), ...args.map(String)], ready, { env });
  const startWorker = () =>
    start(
      "spark-class",
      [
        "org.apache.spark.deploy.worker.Worker",
        "--host",
        "127.0.0.1",
        "--cores",
        1,
        "--memory",
        "4g",
        "--webui-port",
        0,
        "--work-dir",
        join(daemons.folder, String(Math.random())),
        master,
      ],
      /Successfully registered/,
    );
  const settings = {
    "spark.connect.grpc.binding.address": "127.0.0.1",
    "spark.connect.grpc.binding.port": port,
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": false,
    "spark.sql.shuffle.partitions": 2,
    ...conf,
  };
  const properties = join(daemons.folder, "spark.properties");
  writeFileSync(
    properties,
    Object.entries(settings)
      .map((pair) => pair.join("="))
      .join("\n"),
  );
  try {
    await start(
      "spark-class",
      ["org.apache.spark.deploy.master.Master", "--host", "127.0.0.1", "--port", masterPort, "--webui-port", uiPort],
      /elected leader/,
    );
    const [server, ...workers] = await Promise.all([
      start(
        "spark-submit",
        [
          "--class",
          "org.apache.spark.sql.connect.service.SparkConnectServer",
          "--master",
          master,
          "--properties-file",
          properties,
        ],
        /Connect server started/,
      ),
      startWorker(),
      startWorker(),
    ]);
    return {
      url: `sc://127.0.0.1:${port}/;token=${TOKEN}`,
      port,
      server,
      workers,
      startWorker,
      stop: () => daemons.stop(),
    };
  } catch (error) {
    await daemons.stop();
    throw error;
  }
}
