import { UserError } from "../../text/errors.ts";

const DEFAULT_PORT = "15002";

/** Where a Spark Connect server is. Only `target` may be shown. */
export interface Address {
  /** `host:port`. */
  readonly target: string;
  readonly isLocal: boolean;
  readonly usesTls: boolean;
  readonly token: string | undefined;
  readonly user: string | undefined;
  /** The other parameters, which go with each call. */
  readonly headers: readonly (readonly [name: string, value: string])[];
}

export function isMaster(url: string): boolean {
  return /^(local(-cluster)?(\[[\d*, ]+\])?|yarn|(spark|k8s):\/\/\S+)$/.test(url);
}

/** Reads `sc://host:port/;name=value;name=value`. A message never repeats the URL, which may hold a token. */
export function parseAddress(url: string): Address {
  const [, host, port = DEFAULT_PORT, rest = ""] =
    /^sc:\/\/(\[[\da-f:]+\]|[\w.-]+)(?::(\d{1,5}))?\/?(?:;(.*))?$/i.exec(url) ?? [];
  const refusal = new UserError("this is not an address of Spark", {
    hint: "Give a Connect server as sc://host:15002/;token=…;use_ssl=true, or a master: local[2], spark://host:7077 or yarn.",
  });
  if (host === undefined || Number(port) > 65_535) throw refusal;
  const pairs = rest
    .split(";")
    .filter(Boolean)
    .map((pair) => {
      const [, name, value] = /^([\w.-]+)=((?:[!-$&-~]|%[2-7][\da-f])*)$/i.exec(pair) ?? [];
      if (name === undefined || value === undefined) throw refusal;
      return [name.toLowerCase(), decodeURIComponent(value)] as const;
    });
  const {
    token = process.env.SPARK_CONNECT_AUTHENTICATE_TOKEN || undefined,
    use_ssl: tls,
    user_id: user,
    ...others
  } = Object.fromEntries(pairs);
  if (!/^(true|false)$/i.test(tls ?? "true"))
    throw new UserError("use_ssl in the address of Spark must be true or false");
  const isLocal = /^(localhost|127(\.\d+){3}|\[::1\])$/i.test(host);
  // As in Spark's own clients, a token does not cross a network in the clear unless that is asked for.
  const usesTls = tls === undefined ? token !== undefined && !isLocal : tls.toLowerCase() === "true";
  return { target: `${host}:${port}`, isLocal, usesTls, token, user, headers: Object.entries(others) };
}
