import { timingSafeEqual } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { isIP } from "node:net";
import { digestBytes } from "../keys/digest.ts";
import { HttpError } from "./protocol.ts";

export interface GateSetting {
  readonly token: string;
  /** The names that the server goes by, besides `localhost`. */
  readonly hosts: readonly string[];
  readonly isOnLoopback: boolean;
}

/** Digests have one length, so the comparison tells nothing of the token's. */
function isSame(given: string | undefined, secret: string): boolean {
  return timingSafeEqual(Buffer.from(digestBytes(given ?? "")), Buffer.from(digestBytes(secret)));
}

/** Any web page can send requests to this machine, or point a name of its own at it. Both show in these headers. */
export function checkAddress(
  { headers: { host = "", origin } }: IncomingMessage,
  { hosts, isOnLoopback }: GateSetting,
): void {
  const name = host
    .toLowerCase()
    .replace(/:\d+$/, "")
    .replace(/^\[(.*)\]$/, "$1");
  const isOwnAddress = isIP(name) !== 0 && (!isOnLoopback || /^(127\.|::1$)/.test(name));
  if (name !== "localhost" && !isOwnAddress && !hosts.includes(name))
    throw new HttpError(
      403,
      `the server does not go by the name ${JSON.stringify(name)}`,
      "If it should, start it with --allow-host.",
    );
  if (origin !== undefined && origin.replace(/^https?:\/\//, "") !== host)
    throw new HttpError(403, "requests from other sites are refused");
}

/** A browser gives the token once, in a page's address. The cookie that it gets for that lets it read, and no more. */
export function checkToken(
  request: IncomingMessage,
  query: URLSearchParams,
  response: ServerResponse,
  { token }: GateSetting,
): void {
  const { method, headers, socket } = request;
  const bearer = /^Bearer +(.*)$/i.exec(headers.authorization ?? "")?.[1];
  if (isSame(bearer, token)) return;
  // Cookies are not kept apart by port.
  const [name, pass] = [`headrace-${socket.localPort}`, digestBytes(`cookie ${token}`)];
  if (method === "GET" && isSame(new RegExp(`\\b${name}=(\\w+)`).exec(headers.cookie ?? "")?.[1], pass)) return;
  if (method === "GET" && isSame(query.get("token") ?? undefined, token)) {
    response.setHeader("set-cookie", `${name}=${pass}; Path=/; HttpOnly; SameSite=Strict`);
    return;
  }
  response.setHeader("www-authenticate", "Bearer");
  throw new HttpError(
    401,
    `the token is ${bearer === undefined && !query.has("token") ? "missing" : "wrong"}`,
    "Send it as Authorization: Bearer TOKEN.",
  );
}
