import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { CACHE, freePort } from "./daemon.js";

export const PASSWORD = "pass/word-for-tests";

function folderIn(daemons, name) {
  const folder = join(daemons.folder, name);
  mkdirSync(folder, { recursive: true });
  return folder;
}

/** Gives its URL. */
export async function startPostgres(daemons) {
  const bin = `/usr/lib/postgresql/${readdirSync("/usr/lib/postgresql").at(-1)}/bin`;
  const [folder, port] = [folderIn(daemons, "postgres"), await freePort()];
  // It refuses to run as root.
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  chmodSync(daemons.folder, 0o755);
  if (user.uid) chownSync(folder, user.uid, user.gid);
  writeFileSync(join(folder, "password"), PASSWORD);
  execFileSync(
    `${bin}/initdb`,
    [
      "-D",
      "data",
      "-U",
      "tester",
      "-A",
      "scram-sha-256",
      "--pwfile",
      "password",
      "-E",
      "UTF8",
      "--no-locale",
      "--no-sync",
    ],
    { ...user, cwd: folder },
  );
  await daemons.start(
    [`${bin}/postgres`, "-D", "data", "-h", "127.0.0.1", "-p", String(port), "-k", ""],
    /ready to accept/,
    { ...user, cwd: folder },
  );
  return `postgres://tester:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/postgres`;
}

/** Gives the options of a client. */
export async function startCassandra(daemons) {
  const [folder, port, storagePort] = [folderIn(daemons, "cassandra"), await freePort(), await freePort()];
  const config = {
    partitioner: "org.apache.cassandra.dht.Murmur3Partitioner",
    endpoint_snitch: "SimpleSnitch",
    commitlog_sync: "periodic",
    commitlog_sync_period: "10000ms",
    listen_address: "127.0.0.1",
    rpc_address: "127.0.0.1",
    storage_port: storagePort,
    native_transport_port: port,
    write_request_timeout: "20000ms",
    seed_provider: [
      {
        class_name: "org.apache.cassandra.locator.SimpleSeedProvider",
        parameters: [{ seeds: `127.0.0.1:${storagePort}` }],
      },
    ],
  };
  writeFileSync(join(folder, "cassandra.yaml"), JSON.stringify(config));
  writeFileSync(
    join(folder, "logback.xml"),
    '<configuration><appender name="o" class="ch.qos.logback.core.ConsoleAppender"><encoder><pattern>%m%n</pattern></encoder></appender><root level="INFO"><appender-ref ref="o"/></root></configuration>',
  );
  const opened = ["io", "nio", "lang", "lang.reflect", "util", "util.concurrent", "util.concurrent.atomic"].map(
    (name) => `java.base/java.${name}`,
  );
  const internal = [
    "java.base/sun.nio.ch",
    "java.base/jdk.internal.misc",
    "java.base/jdk.internal.ref",
    "java.rmi/sun.rmi.registry",
    "java.management/com.sun.jmx.remote.security",
  ];
  const jars = join(CACHE, "cassandra");
  const argv = [
    "java",
    "-Xmx1g",
    `-javaagent:${join(
      jars,
      readdirSync(jars).find((name) => name.startsWith("jamm")),
    )}`,
    ...[...opened, ...internal].map((name) => `--add-opens=${name}=ALL-UNNAMED`),
    `-Dcassandra.config=file://${folder}/cassandra.yaml`,
    `-Dcassandra.storagedir=${folder}`,
    `-Dlogback.configurationFile=${folder}/logback.xml`,
    "-Dcassandra-foreground=yes",
    "-Dcassandra.skip_wait_for_gossip_to_settle=0",
    "-cp",
    `${jars}/*`,
    "org.apache.cassandra.service.CassandraDaemon",
  ];
  await daemons.start(argv, /Startup complete/);
  return { contactPoints: [`127.0.0.1:${port}`], localDataCenter: "datacenter1" };
}

/** Maven has its libraries but not its distribution, so a few lines of Java start a node with the HTTP module. */
const OPENSEARCH_MAIN = `
  import java.util.*;
  import org.opensearch.common.settings.Settings;
  import org.opensearch.node.*;
  public class Main extends Node {
    Main(Settings settings) {
      super(InternalSettingsPreparer.prepareEnvironment(settings, Map.of(), null, () -> "node"), List.of(org.opensearch.transport.Netty4Plugin.class), true);
    }
    public static void main(String[] args) throws Exception {
      var settings = Settings.builder();
      for (var arg : args) settings.put(arg.split("=")[0], arg.split("=")[1]);
      new Main(settings.build()).start();
      System.out.println("node is ready");
      Thread.currentThread().join();
    }
  }`;

/** Gives its URL. */
export async function startOpenSearch(daemons) {
  const [folder, port] = [folderIn(daemons, "opensearch"), await freePort()];
  writeFileSync(join(folder, "Main.java"), OPENSEARCH_MAIN);
  const settings = {
    "path.home": folder,
    "network.host": "127.0.0.1",
    "http.port": port,
    "transport.port": await freePort(),
    "discovery.type": "single-node",
    "cluster.routing.allocation.disk.threshold_enabled": false,
  };
  const classes = `${CACHE}/opensearch/*`;
  execFileSync("javac", ["-proc:none", "-nowarn", "-cp", classes, "Main.java"], { cwd: folder });
  await daemons.start(
    [
      "java",
      "-Xmx1g",
      "-cp",
      `${folder}:${classes}`,
      "Main",
      ...Object.entries(settings).map((pair) => pair.join("=")),
    ],
    /node is ready/,
  );
  return `http://127.0.0.1:${port}`;
}
