import Module, { createRequire, register } from "node:module";
import { MessageChannel, receiveMessageOnPort } from "node:worker_threads";
import { announced } from "../keys/code/inspector.ts";
import { ANNOUNCEMENTS, compile, ownModule } from "./compile.ts";

/** The parts of Node's CommonJS loader that have no public hook before Node 22.15. */
interface CommonJs {
  _resolveFilename(request: string, ...rest: unknown[]): string;
  _compile(source: string, file: string): void;
}

let channel: MessageChannel | undefined;
const loaded = new Set<string>();

/** Teaches this process to import TypeScript. Modules stay apart and keep their names, as code identity needs. */
export function installLoader(): void {
  if (channel) return;
  channel = new MessageChannel();
  Object.defineProperty(globalThis, Symbol.for(ANNOUNCEMENTS), { value: announced });
  process.setSourceMapsEnabled(true);
  register("./hooks.js", import.meta.url, { data: channel.port2, transferList: [channel.port2] });

  const commonJs = Module as unknown as CommonJs;
  const resolveFilename = commonJs._resolveFilename;
  commonJs._resolveFilename = (request, ...rest) =>
    ownModule(request) ?? resolveFilename.call(Module, request, ...rest);
  for (const extension of [".ts", ".cts"]) {
    createRequire(import.meta.url).extensions[extension] = (module, file) => {
      loaded.add(file);
      (module as unknown as CommonJs)._compile(compile(file).source, file);
    };
  }
}

/** The user's files that have been imported so far, or that an import looked for in vain. */
export function loadedFiles(): string[] {
  for (
    let got = channel && receiveMessageOnPort(channel.port1);
    got;
    got = channel && receiveMessageOnPort(channel.port1)
  ) {
    loaded.add(got.message as string);
  }
  return [...loaded];
}
