import { retrying } from "../../text/retry.ts";

export const TOO_MANY_REQUESTS = 429;

export function statusOf(error: unknown): number | undefined {
  return (error as { statusCode?: number } | undefined)?.statusCode;
}

/** Makes a request, again while the server turns it away for lack of room. */
export function patiently<T>(request: () => Promise<T>): Promise<T> {
  return retrying(request, (error) => statusOf(error) === TOO_MANY_REQUESTS);
}
