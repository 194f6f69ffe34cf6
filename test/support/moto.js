import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const PYTHON = fileURLToPath(new URL("../../.cache/moto/bin/python", import.meta.url));
// moto tests a condition and then writes, with no lock. If threads switch only for I/O, that is one act, as on S3.
const MOTO = "import sys; sys.setswitchinterval(60); from moto.server import main; main()";

/** The variables that point the AWS SDK at one endpoint on loopback, and at nothing else. */
export function awsEnv(endpoint) {
  return {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: "testing",
    AWS_SECRET_ACCESS_KEY: "testing",
    AWS_REGION: "us-east-1",
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_CONFIG_FILE: "/dev/null",
    AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
  };
}

export async function listen(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  const close = () => {
    server.closeAllConnections();
    server.close();
  };
  return { url: `http://127.0.0.1:${server.address().port}`, close };
}

/** Starts a real S3 server on a free port of loopback. */
export async function startMoto() {
  const child = spawn(PYTHON, ["-c", MOTO, "-H", "127.0.0.1", "-p", "0"], { stdio: ["ignore", "ignore", "pipe"] });
  const url = await new Promise((resolve, reject) => {
    let log = "";
    child.on("error", reject).on("exit", () => reject(new Error(`moto did not start:\n${log}`)));
    child.stderr.on("data", (text) => {
      log = (log + text).slice(-2000);
      const address = /Running on (http:\/\/127\.0\.0\.1:\d+)/.exec(log)?.[1];
      if (address) resolve(address);
    });
  });
  // It checks no signature, but takes a request with none for an anonymous one.
  const authorization =
    "AWS4-HMAC-SHA256 Credential=testing/20260101/us-east-1/s3/aws4_request, SignedHeaders=host, Signature=0";
  const call = (method, path, body, headers = {}) =>
    fetch(`${url}/${path}`, {
      method,
      body,
      headers: { authorization, "content-type": "application/octet-stream", ...headers },
    });
  let buckets = 0;
  return {
    url,
    call,
    stop: () => child.kill("SIGKILL"),
    async bucket() {
      const name = `bucket-${++buckets}`;
      await call("PUT", name);
      return name;
    },
    async keys(bucket, prefix = "") {
      const xml = await (await call("GET", `${bucket}?list-type=2&max-keys=100000&prefix=${prefix}`)).text();
      return Array.from(xml.matchAll(/<Key>(.*?)<\/Key>/g), ([, key]) => key);
    },
  };
}

/**
 * Stands in front of a server, notes each request, and does to it what `meddle` says: `{ status, code }` answers with
 * an S3 error, `{ delay }` waits, `{ cutAfter }` ends the response after some bytes, `{ cutUpload }` the request,
 * `{ loseAnswer }` drops the connection once the server has acted, and `{ without }` removes a header.
 */
export async function startProxy(target, meddle = () => undefined) {
  const requests = [];
  const proxy = await listen(async (incoming, outgoing) => {
    const seen = { method: incoming.method, url: decodeURIComponent(incoming.url), headers: { ...incoming.headers } };
    requests.push(seen);
    const fault = meddle(seen) ?? {};
    if (fault.delay) await sleep(fault.delay);
    if (fault.cutUpload) return void incoming.once("data", () => incoming.socket.destroy());
    if (fault.status) {
      await once(incoming.resume(), "end");
      return void outgoing
        .writeHead(fault.status)
        .end(`<Error><Code>${fault.code}</Code><Message>injected</Message></Error>`);
    }
    const { [fault.without]: _, expect: _expect, ...headers } = incoming.headers;
    const upstream = request(
      `${target}${incoming.url}`,
      { method: incoming.method, headers, agent: false },
      (response) => {
        if (fault.loseAnswer) return void incoming.socket.destroy();
        const { connection: _connection, ...kept } = response.headers;
        outgoing.writeHead(response.statusCode, kept);
        if (!fault.cutAfter) return void response.pipe(outgoing);
        response.once("data", (chunk) => {
          response.destroy();
          outgoing.write(chunk.subarray(0, fault.cutAfter), () => setTimeout(() => incoming.socket.destroy(), 30));
        });
      },
    );
    incoming.pipe(upstream).on("error", () => incoming.socket.destroy());
  });
  return { ...proxy, requests };
}
