import type { Client, Metadata, MethodDefinition, ServiceError } from "@grpc/grpc-js";
import { UserError } from "../../text/errors.ts";
import { ownFile } from "../../text/site.ts";
import { QueryError } from "../engine.ts";
import type { Address } from "./address.ts";

/** The most that Spark sends in one message. */
const LARGEST_MESSAGE = 128 << 20;
const CALL_TIMEOUT = 60_000;
/** Spark ends a stream after two minutes. One that lasts this long has lost its server without a word. */
const STREAM_TIMEOUT = 600_000;
const STATUS = {
  deadline: 4,
  permissionDenied: 7,
  unimplemented: 12,
  internal: 13,
  unavailable: 14,
  unauthenticated: 16,
};

type Unary = "AnalyzePlan" | "Config" | "Interrupt" | "ReleaseExecute" | "ReleaseSession";
type Streaming = "ExecutePlan" | "ReattachExecute";
type Methods = Readonly<Record<Unary | Streaming, MethodDefinition<object, unknown>>>;

/** Whether a call may have failed on the way, and not in Spark. */
export function isLostCall(error: unknown): boolean {
  const { code, details = "" } = error as Partial<ServiceError>;
  return (
    code === STATUS.unavailable ||
    code === STATUS.deadline ||
    (code === STATUS.internal && /RST_STREAM|INVALID_CURSOR\.DISCONNECTED/.test(details))
  );
}

/** gRPC calls to one Spark Connect server. */
export class Channel {
  readonly #address: Address;
  readonly #client: Client;
  readonly #methods: Methods;
  readonly #metadata: Metadata;

  private constructor(address: Address, client: Client, methods: Methods, metadata: Metadata) {
    this.#address = address;
    this.#client = client;
    this.#methods = methods;
    this.#metadata = metadata;
  }

  static async open(address: Address): Promise<Channel> {
    const [grpc, { load }] = await Promise.all([import("@grpc/grpc-js"), import("@grpc/proto-loader")]);
    const definitions = await load(ownFile("table/spark/connect.proto"), { longs: Number });
    const client = new grpc.Client(
      address.target,
      address.usesTls ? grpc.credentials.createSsl() : grpc.credentials.createInsecure(),
      {
        "grpc.max_receive_message_length": LARGEST_MESSAGE,
        "grpc.enable_http_proxy": Number(!address.isLocal),
        "grpc.initial_reconnect_backoff_ms": 100,
        "grpc.max_reconnect_backoff_ms": 1000,
        "grpc.use_local_subchannel_pool": 1,
      },
    );
    const metadata = new grpc.Metadata();
    for (const [name, value] of address.headers) metadata.set(name, value);
    if (address.token !== undefined) metadata.set("authorization", `Bearer ${address.token}`);
    return new Channel(
      address,
      client,
      definitions["spark.connect.SparkConnectService"] as unknown as Methods,
      metadata,
    );
  }

  call<T>(method: Unary, request: object, timeout = CALL_TIMEOUT): Promise<T> {
    const { path, requestSerialize, responseDeserialize } = this.#methods[method];
    const options = { deadline: Date.now() + timeout };
    return new Promise((resolve, reject) => {
      this.#client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        this.#metadata,
        options,
        (error, response) => (error ? reject(error) : resolve(response as T)),
      );
    });
  }

  async *stream<T>(method: Streaming, request: object, signal: AbortSignal): AsyncGenerator<T> {
    signal.throwIfAborted();
    const { path, requestSerialize, responseDeserialize } = this.#methods[method];
    const options = { deadline: Date.now() + STREAM_TIMEOUT };
    const call = this.#client.makeServerStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      request,
      this.#metadata,
      options,
    );
    const cancel = (): void => call.cancel();
    // A cancelled call reports that as an error, when nobody listens any more.
    call.on("error", () => {});
    signal.addEventListener("abort", cancel);
    try {
      yield* call as AsyncIterable<T>;
    } finally {
      signal.removeEventListener("abort", cancel);
      cancel();
    }
  }

  /** Puts the fault of a call into words. */
  explain(error: unknown): unknown {
    const { code, details } = error as Partial<ServiceError>;
    if (typeof code !== "number" || details === undefined) return error;
    const { target, token, usesTls } = this.#address;
    const said = token ? details.replaceAll(token, "<token>") : details;
    if (code === STATUS.unauthenticated || code === STATUS.permissionDenied) {
      return new UserError(`Spark at ${target} ${token ? "refused the token" : "needs a token"}`, {
        hint: "Give the right one as sc://host:port/;token=…, or in SPARK_CONNECT_AUTHENTICATE_TOKEN.",
      });
    }
    if (isLostCall(error) || code === STATUS.unimplemented) {
      return new UserError(`cannot reach Spark Connect at ${target} (${said.replace(/\.? Resolution note.*/s, "")})`, {
        hint: `Check that its server runs there, ${usesTls ? "with TLS, or add ;use_ssl=false" : "without TLS, or add ;use_ssl=true"}.`,
      });
    }
    if (!/INVALID_HANDLE/.test(said)) return new QueryError("Spark", said, undefined);
    return new UserError(`Spark at ${target} has lost the session, as it does when its server restarts`, {
      hint: "Run again. Finished steps are kept.",
    });
  }

  close(): void {
    this.#client.close();
  }
}
