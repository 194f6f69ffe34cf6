import { randomUUID } from "node:crypto";
import { messageOf, UserError } from "../../text/errors.ts";
import { ATTEMPTS, backOff, retrying } from "../../text/retry.ts";
import type { Address } from "./address.ts";
import { Channel, isLostCall } from "./channel.ts";

/** What the same answer on both engines rests on. These win over the user's settings. */
const REQUIRED_SETTINGS: Readonly<Record<string, string>> = {
  "spark.sql.ansi.enabled": "true",
  "spark.sql.session.timeZone": "UTC",
  "spark.sql.timestampType": "TIMESTAMP_LTZ",
  "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
  "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",
  "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
  "spark.sql.decimalOperations.allowPrecisionLoss": "true",
  "spark.sql.caseSensitive": "true",
  // A column's name may hold `${…}`.
  "spark.sql.variable.substitute": "false",
  // With these, Spark would pass over a file or a row that it cannot read.
  "spark.sql.files.ignoreMissingFiles": "false",
  "spark.sql.files.ignoreCorruptFiles": "false",
  "spark.sql.csv.parser.columnPruning.enabled": "false",
};

const FAREWELL_TIMEOUT = 5000;
/** How long a running query's server may be out of reach. Spark's own clients wait as long. */
const LONGEST_OUTAGE = 10 * 60_000;

export interface Response {
  readonly responseId: string;
  readonly arrowBatch?: { readonly data: Uint8Array };
  readonly observedMetrics?: readonly { readonly values: readonly { readonly long?: number }[] }[];
  readonly resultComplete?: object;
}

/** One session on a Spark Connect server. */
export class SparkSession {
  readonly #channel: Channel;
  readonly #user: string;
  readonly #settings: Readonly<Record<string, string>>;
  readonly #hasEnded: () => boolean;
  readonly #running = new Set<string>();
  #id = randomUUID();
  /** The server's own id for the session. With it, a server that has restarted refuses a plan, and does not run it with its defaults. */
  #serverId: string | undefined;

  private constructor(
    channel: Channel,
    user: string,
    settings: Readonly<Record<string, string>>,
    hasEnded: () => boolean,
  ) {
    this.#channel = channel;
    this.#hasEnded = hasEnded;
    this.#user = user;
    this.#settings = { ...settings, ...REQUIRED_SETTINGS };
  }

  /** `mayWait` says whether to try again after so many attempts to reach the server, and `hasEnded` that it is known to be gone. */
  static async open(
    address: Address,
    settings: Readonly<Record<string, string>>,
    mayWait: (attempts: number) => boolean,
    hasEnded = (): boolean => false,
  ): Promise<SparkSession> {
    const channel = await Channel.open(address);
    const session = new SparkSession(channel, address.user ?? "headrace", settings, hasEnded);
    for (let attempts = 1; ; attempts++) {
      try {
        const request = { ...session.#heading, sparkVersion: {} };
        const { version } = (await channel.call<{ sparkVersion: { version: string } }>("AnalyzePlan", request))
          .sparkVersion;
        if (Number.parseInt(version, 10) >= 4) return session;
        throw new UserError(`${address.target} runs Spark ${version}`, { hint: "Tables need Spark 4 or later." });
      } catch (error) {
        if (isLostCall(error) && mayWait(attempts)) await backOff(Math.min(attempts, 3));
        else {
          channel.close();
          throw channel.explain(error);
        }
      }
    }
  }

  get #heading(): object {
    return { sessionId: this.#id, userContext: { userId: this.#user } };
  }

  /** Applies the settings, and gives Spark's objections. It is done for each step, since an idle session may have been ended. */
  async configure(): Promise<readonly string[]> {
    const pairs = Object.entries(this.#settings).map(([key, value]) => ({ key, value }));
    const set = (): Promise<{ warnings?: string[]; serverSideSessionId?: string }> =>
      retrying(
        () => this.#channel.call("Config", { ...this.#heading, operation: { set: { pairs, silent: true } } }),
        isLostCall,
      );
    try {
      const id = this.#id;
      const { warnings = [], serverSideSessionId } = await set().catch((error: unknown) => {
        if (!messageOf(error).includes("SESSION_CLOSED")) throw error;
        if (this.#id === id) this.#id = randomUUID();
        return set();
      });
      this.#serverId = serverSideSessionId;
      return warnings;
    } catch (error) {
      throw this.#channel.explain(error);
    }
  }

  /** Runs a plan to its end, however often its stream ends before that. */
  async *execute(plan: object, signal: AbortSignal): AsyncGenerator<Response> {
    const operation = { ...this.#heading, operationId: randomUUID() };
    const requestOptions = [{ reattachOptions: { reattachable: true } }];
    const request = {
      ...operation,
      plan,
      requestOptions,
      clientType: "headrace",
      clientObservedServerSideSessionId: this.#serverId,
    };
    let [isSent, failures, resends] = [false, 0, 0];
    let lastResponseId: string | undefined;
    let lostAt = 0;
    this.#running.add(operation.operationId);
    try {
      for (;;) {
        const responses = isSent
          ? this.#channel.stream<Response>("ReattachExecute", { ...operation, lastResponseId }, signal)
          : this.#channel.stream<Response>("ExecutePlan", request, signal);
        isSent = true;
        try {
          for await (const response of responses) {
            [lastResponseId, failures] = [response.responseId, 0];
            if (response.resultComplete) return;
            yield response;
          }
          // A long query may be silent for a whole stream, which shows all the same that the server is there.
          failures = 0;
        } catch (error) {
          signal.throwIfAborted();
          const neverArrived = lastResponseId === undefined && messageOf(error).includes("OPERATION_NOT_FOUND");
          if (++failures === 1) lostAt = Date.now();
          const mayPass = neverArrived
            ? ++resends <= ATTEMPTS
            : isLostCall(error) && !this.#hasEnded() && Date.now() - lostAt < LONGEST_OUTAGE;
          if (!mayPass) throw this.#channel.explain(error);
          isSent = !neverArrived;
          await backOff(failures);
        }
      }
    } finally {
      if (signal.aborted) await this.#interrupt(operation.operationId);
      this.#running.delete(operation.operationId);
      void this.#tell("ReleaseExecute", { ...operation, releaseAll: {} });
    }
  }

  /** For calls whose failure changes nothing here: the server ends what is abandoned by itself, after a while. */
  async #tell(method: "Interrupt" | "ReleaseExecute" | "ReleaseSession", request: object): Promise<void> {
    await (async () => this.#channel.call(method, request, FAREWELL_TIMEOUT))().catch(() => {});
  }

  #interrupt(operationId: string): Promise<void> {
    return this.#tell("Interrupt", { ...this.#heading, interruptType: "OPERATION_ID", operationId });
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.#running, (id) => this.#interrupt(id)));
    await this.#tell("ReleaseSession", this.#heading);
    this.#channel.close();
  }
}
