import { unescape as percentDecoded } from "node:querystring";
import { digestOf } from "../../keys/digest.ts";
import { codeOf, messageOf, UserError } from "../../text/errors.ts";
import { isNetworkFault, isPassingStatus, retrying } from "../../text/retry.ts";
import type { Downloads, Draft } from "./downloads.ts";

/** What lets a server say that a file has not changed. */
export interface Validators {
  readonly etag?: string | undefined;
  readonly lastModified?: string | undefined;
  /** The digest of where redirects led. The other two say nothing of any other place. */
  readonly place?: string | undefined;
}

class Refusal extends Error {
  readonly status: number;

  constructor({ status, statusText }: Response) {
    super(`the server answered ${status} ${statusText}`.trim());
    this.status = status;
  }
}

/** A URL without its password and query, which may hold a token. */
export function publicUrl(url: string): string {
  return url.replace(/^(https?:\/\/)(?:[^/?#]*@)?([^?#]*).*/is, "$1$2");
}

const placeOf = ({ url }: Response): string => digestOf("url", publicUrl(url));

function validatorsOf(response: Response): Validators {
  const { headers } = response;
  const [etag, lastModified, date] = ["etag", "last-modified", "date"].map((name) => headers.get(name) ?? undefined);
  // The time has whole seconds, so it says nothing of a file that was written in the second that it was served.
  const hasSettled = lastModified && (date ? Date.parse(date) : Date.now()) - Date.parse(lastModified) >= 1000;
  return { etag, lastModified: hasSettled ? lastModified : undefined, place: placeOf(response) };
}

/** Downloads a URL, unless the server says that it is as `known` describes it. */
export async function download(
  address: string,
  known: Validators,
  downloads: Downloads,
): Promise<{ readonly draft: Draft; readonly validators: Validators } | undefined> {
  const attempt = async (): Promise<{ draft: Draft; validators: Validators } | undefined> => {
    const url = new URL(address);
    const headers: Record<string, string> = { "accept-encoding": "identity" };
    if (known.etag) headers["if-none-match"] = known.etag;
    else if (known.lastModified) headers["if-modified-since"] = known.lastModified;
    if (url.username)
      headers.authorization = `Basic ${Buffer.from(percentDecoded(`${url.username}:${url.password}`)).toString("base64")}`;
    url.username = url.password = "";
    // Left to itself, `fetch` adds "no-cache" to a conditional request, and some servers then never answer 304.
    const response = await fetch(url, { headers: { ...headers, "cache-control": "max-age=0" } });
    if (response.ok) return { draft: await downloads.receive(response.body ?? []), validators: validatorsOf(response) };
    await response.body?.cancel();
    if (response.status === 304 && (known.etag || known.lastModified))
      return known.place === placeOf(response) ? undefined : download(address, {}, downloads);
    throw new Refusal(response);
  };
  try {
    return await retrying(attempt, (error) =>
      error instanceof Refusal ? isPassingStatus(error.status) : isNetworkFault(error),
    );
  } catch (error) {
    if (error instanceof UserError) throw error;
    const root = (error as Error).cause ?? error;
    throw new UserError(
      `cannot read ${publicUrl(address)}: ${codeOf(error) === "ERR_INVALID_URL" ? "it is not a URL" : messageOf(root) || codeOf(root)}`,
      {
        hint:
          error instanceof Refusal && error.status < 500
            ? "Check the address, and that you may read it."
            : "Check the address and the network, and run again.",
        cause: error,
      },
    );
  }
}
