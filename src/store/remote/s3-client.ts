import type { S3, S3ClientConfig } from "@aws-sdk/client-s3";
import { codeOf, messageOf, UserError } from "../../text/errors.ts";
import { limiter } from "../../text/limiter.ts";
import { ATTEMPTS, isNetworkFault, isPassingStatus, retrying } from "../../text/retry.ts";

const REQUESTS_AT_ONCE = 64;
const CONNECT_TIMEOUT = 15_000;
/** Completing a large upload can keep S3 silent for a good while. */
const IDLE_TIMEOUT = 120_000;

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}

export function nameOf(error: unknown): string {
  return error instanceof Error ? error.name : "";
}

export function mayPass(error: unknown): boolean {
  // The SDK corrects its clock after a skew, so the next request is signed right.
  const isNamed = /^(SlowDown|Throttling\w*|RequestTimeout|InternalError|RequestTimeTooSkewed)$/.test(nameOf(error));
  return isNamed || isPassingStatus(statusOf(error)) || isNetworkFault(error);
}

interface Connection {
  readonly s3: S3;
  readonly isAnonymous: boolean;
  /** That of another provider. */
  readonly endpoint: string | undefined;
}

async function connect(): Promise<Connection> {
  // Its notices about the end of support for a Node version are for those who chose the SDK, which users did not.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  // The AWS SDK for Java's name for it, which scripts for the original PipeScript tool set.
  if (process.env.AWS_SECRET_KEY) process.env.AWS_SECRET_ACCESS_KEY ||= process.env.AWS_SECRET_KEY;
  const { S3 } = await import("@aws-sdk/client-s3");
  const config: S3ClientConfig = {
    // Other providers seldom take the checksums that the SDK adds by default.
    // Signing covers each body by SHA-256 as it is, and what is downloaded is checked against its digest.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    followRegionRedirects: true,
    // Retries are ours, since the SDK's stop at the headers and do not cover a body that is cut.
    maxAttempts: 1,
    requestHandler: {
      connectionTimeout: CONNECT_TIMEOUT,
      socketTimeout: IDLE_TIMEOUT,
      httpAgent: { keepAlive: true, maxSockets: Number.POSITIVE_INFINITY },
      httpsAgent: { keepAlive: true, maxSockets: Number.POSITIVE_INFINITY },
    },
  };
  const usual = new S3(config).config;
  // The SDK looks in the environment, then in the profile's services, and then in the profile.
  const endpoint = (await usual.serviceConfiguredEndpoint?.()) || undefined;
  if (endpoint !== undefined && !/^https?:\/\/./i.test(endpoint)) {
    const isVariable = process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL;
    throw new UserError(`${isVariable ? "AWS_ENDPOINT_URL" : "the AWS profile's endpoint_url"} is not a URL`, {
      hint: "Start it with https:// or http://.",
    });
  }
  // Other providers seldom have a host name for each bucket.
  const forcePathStyle = endpoint !== undefined;
  const region = await usual.region().catch(() => "us-east-1");
  const isAnonymous = await usual.credentials().then(
    () => false,
    (error: unknown) => {
      // With no credentials at all, a public bucket can still be read.
      if (/from any providers/.test(messageOf(error)) && !process.env.AWS_PROFILE) return true;
      throw new UserError(`cannot get AWS credentials: ${messageOf(error)}`, { hint: CREDENTIALS_HINT, cause: error });
    },
  );
  const unsigned = {
    credentials: { accessKeyId: "", secretAccessKey: "" },
    signer: { sign: async <R>(request: R) => request },
  };
  return {
    s3: new S3({ ...config, region, forcePathStyle, ...(isAnonymous ? unsigned : { credentials: usual.credentials }) }),
    isAnonymous,
    endpoint,
  };
}

const CREDENTIALS_HINT = "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or log in again.";

/** One run's connection to S3. The SDK is loaded by the first request. */
export class S3Client {
  readonly attempts = Number(process.env.AWS_MAX_ATTEMPTS) || ATTEMPTS;
  readonly #whenFree = limiter(REQUESTS_AT_ONCE);
  #connection: Promise<Connection> | undefined;

  /** Makes a request, again and again while its faults look as if they will pass. */
  async send<T>(request: (s3: S3) => Promise<T>): Promise<T> {
    this.#connection ??= connect();
    const { s3 } = await this.#connection;
    return retrying(() => this.#whenFree(() => request(s3)), mayPass, this.attempts);
  }

  /** Puts a fault into words. `action` is what was tried, such as `read s3://bucket/key`. */
  async explain(error: unknown, action: string, bucket: string): Promise<unknown> {
    if (error instanceof UserError) return error;
    const [name, status] = [nameOf(error), statusOf(error)];
    const connection = await this.#connection?.catch(() => undefined);
    const server = connection?.endpoint?.replace(/\/\/[^/]*@/, "//") ?? "S3";
    const fault = (cause: string, hint?: string): UserError =>
      new UserError(`cannot ${action}: ${cause}`, { hint, cause: error });
    if (name === "NoSuchBucket") return fault(`${server} has no bucket "${bucket}"`, "Check its name, or create it.");
    if (/^(InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|InvalidToken|InvalidClientTokenId)/.test(name)) {
      return fault(`${server} refused the credentials (${name})`, CREDENTIALS_HINT);
    }
    if (status === 403 || status === 401) {
      const denial = connection?.isAnonymous
        ? fault("access is denied, and no AWS credentials were found", CREDENTIALS_HINT)
        : fault(
            "access is denied",
            "It takes s3:ListBucket and s3:GetObject to read, s3:PutObject to write, and s3:DeleteObject to clean up.",
          );
      return Object.assign(denial, { code: "EACCES" });
    }
    if (status === 507) return fault(`${server} is full`, "Free some space and run again. Finished steps are kept.");
    if (status === 501)
      return fault(
        `${server} does not implement this (${messageOf(error)})`,
        "A store needs writes with If-None-Match.",
      );
    const detail = status ? `${name}, status ${status}` : (codeOf(error) ?? messageOf(error));
    if (mayPass(error) || status === 409) {
      return fault(
        `${server} failed ${this.attempts} times (${detail})`,
        "Check the network and the endpoint, and run again. Finished steps are kept.",
      );
    }
    if (codeOf(error) === "ENOTFOUND")
      return fault(`the host of ${server} is not known`, "Check the network, and AWS_ENDPOINT_URL.");
    return fault(status ? `${messageOf(error)} (${detail})` : messageOf(error));
  }
}
