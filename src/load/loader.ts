import Module, { createRequire, register } from "node:module";
import { pathToFileURL } from "node:url";
import { MessageChannel, receiveMessageOnPort } from "node:worker_threads";
import { announced } from "../keys/code/inspector.ts";
import { ownFile } from "../text/site.ts";
import { ANNOUNCEMENTS, compile, ownModule } from "./compile.ts";
import { plainModulesOf } from "./plain-modules.ts";

/** The parts of Node's CommonJS loader that have no public hook before Node 22.15. */
interface CommonJs {
  _resolveFilename(request: string, ...rest: unknown[]): string;
  _compile(source: string, file: string, format?: "module"): void;
}

let channel: MessageChannel | undefined;
const loaded = new Set<string>();

function prepare(): void {
  Object.defineProperty(globalThis, Symbol.for(ANNOUNCEMENTS), { value: announced });
  process.setSourceMapsEnabled(true);
}

/** Node keeps the module under its URL, which is where those that import it will find it. */
function evaluate(file: string, source: string): unknown {
  const module = new Module(file);
  try {
    (module as unknown as CommonJs)._compile(source, file, "module");
  } catch (error) {
    // Only `import()` says which module asked for a name that is not exported, and it does so in this way.
    if (error instanceof SyntaxError && / export named /.test(error.message)) error.stack = `${file}:1\n${error.stack}`;
    throw error;
  }
  return module.exports;
}

/**
 * Imports one of the user's files. To start the thread that hooks run on takes longer than all the rest of a short
 * run, so files that would have no use for them are handed straight to Node.
 */
export async function importFile(file: string): Promise<unknown> {
  const plain = channel ? undefined : plainModulesOf(file, (path) => loaded.add(path));
  if (plain) {
    prepare();
    return Array.from(plain, ([path, source]) => evaluate(path, source)).at(-1);
  }
  installLoader();
  return import(pathToFileURL(file).href);
}

/** Teaches this process to import TypeScript. Modules stay apart and keep their names, as code identity needs. */
export function installLoader(): void {
  if (channel) return;
  channel = new MessageChannel();
  prepare();
  // Node 26 would tell the user to call `registerHooks` instead, which Node 20 lacks.
  const { noDeprecation = false } = process;
  Reflect.set(process, "noDeprecation", true);
  register(pathToFileURL(ownFile("load/hooks.js")), { data: channel.port2, transferList: [channel.port2] });
  Reflect.set(process, "noDeprecation", noDeprecation);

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
