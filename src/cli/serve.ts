import { findPipeline } from "../load/pipeline.ts";
import { logTo } from "../server/log.ts";
import { serve } from "../server/serve.ts";
import { optionsOf, type WorkFlags } from "./arguments.ts";
import { answerJson, writeErr } from "./output.ts";

export interface ServeFlags extends WorkFlags {
  readonly host?: string;
  readonly port?: number;
  readonly token?: string;
  readonly allowHost?: string[];
  readonly queue?: number;
}

export async function serveVerb(place: string | undefined, flags: ServeFlags): Promise<void> {
  const file = findPipeline(place);
  const { host, port, token, allowHost: allowHosts, queue, list: lists, config } = flags;
  const own = { host, port, token, allowHosts, queue, lists, config };
  const { url, madeToken, stopped } = await serve(file, optionsOf(file, flags), own, logTo(writeErr));
  answerJson({ url, token: madeToken });
  await stopped;
}
