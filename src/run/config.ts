import { createRequire } from "node:module";
import { dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { ConfigFiles } from "../config/files.ts";
import { merge } from "../config/merge.ts";
import { Resolver, type Unanswered } from "../config/resolve.ts";
import { Setting } from "../config/setting.ts";
import type { Shape, Tree } from "../config/tree.ts";
import type { SlurmOptions } from "../executors/slurm/request.ts";
import { installLoader } from "../load/loader.ts";
import { isSlurmRequest, SLURM_REQUEST, type SlurmRequest, type StepSettings } from "../steps/settings.ts";
import type { BackendFactory } from "../store/backend.ts";
import { expandPath } from "../store/source-paths.ts";
import { messageOf } from "../text/errors.ts";
import { findModule } from "../text/module-path.ts";
import { type Config, definedIn, type Given, type NeededSettings } from "./configured.ts";

const FOR_RUNS = [
  "store",
  "out",
  "jobs",
  "executor",
  "slurm",
  "spark",
  "params",
  "dryRun",
  "only",
  "backends",
  "steps",
];
const FOR_SERVERS = ["host", "port", "token", "allowHosts", "queue"];
const REQUEST = ["partition", "account", "options"];

type Warn = (message: string) => void;

function requestOf(setting: Setting): SlurmRequest {
  const request = {
    partition: setting.get("partition")?.text(),
    account: setting.get("account")?.text(),
    options: setting.get("options")?.texts(),
  };
  if (isSlurmRequest(request)) return request;
  throw setting.fault(`must be ${SLURM_REQUEST}`);
}

function slurmOf(setting: Setting | undefined, warn: Warn): SlurmOptions | undefined {
  setting?.checkKeys([...REQUEST, "share", "wait"], warn);
  return (
    setting && { ...requestOf(setting), share: setting.get("share")?.duration(), wait: setting.get("wait")?.duration() }
  );
}

function stepOf(setting: Setting, warn: Warn): StepSettings {
  const slurm = setting.get("slurm");
  setting.checkKeys(["cache", "cpus", "memory", "timeout", "retries", "local", "slurm"], warn);
  slurm?.checkKeys(REQUEST, warn);
  const options = {
    cache: setting.get("cache")?.oneOf("store", "ephemeral", "refresh"),
    cpus: setting.get("cpus")?.whole(1),
    memory: setting
      .get("memory")
      ?.list()
      .map((size) => size.size()),
    timeout: setting.get("timeout")?.duration(),
    retries: setting.get("retries")?.whole(0),
    local: setting.get("local")?.flag(),
    slurm: slurm && requestOf(slurm),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}

function sparkOf(setting: Setting | undefined, warn: Warn): Config["spark"] {
  if (setting?.shape.kind !== "object") return { url: setting?.text(), conf: undefined };
  setting.checkKeys(["url", "conf"], warn);
  const conf = setting
    .get("conf")
    ?.flattened(false)
    .map(([name, value]) => [name, value.as("text", String)]);
  return { url: setting.get("url")?.text(), conf: conf && Object.fromEntries(conf) };
}

/** The module is loaded only if its scheme is used. */
function backendOf(setting: Setting): [BackendFactory, string] {
  const path = findModule(resolve(dirname(setting.shape.at.source.file), setting.text()));
  const open: BackendFactory = async (url) => {
    installLoader();
    const specifier = path ? pathToFileURL(path).href : setting.text();
    const { default: factory } = await importFrom(specifier, setting.shape.at.source.file).catch((error: unknown) => {
      throw setting.fault(`cannot be loaded: ${messageOf(error)}`);
    });
    if (typeof factory === "function") return factory(url);
    throw setting.fault("must be a module whose default export opens a backend");
  };
  return [open, path ?? setting.text()];
}

async function importFrom(specifier: string, from: string): Promise<{ default?: unknown }> {
  return import(specifier.startsWith("file:") ? specifier : pathToFileURL(createRequire(from).resolve(specifier)).href);
}

/** Reads the pipeline's own config and a second over it, of which one may be missing. Paths in them start from `root`. */
export function readConfig(
  { own, over }: Readonly<Record<"own" | "over", string | undefined>>,
  root: string,
  warn: Warn,
  needed: NeededSettings,
  { params: givenParams = {}, ...given }: Given,
): Config {
  const files = new ConfigFiles();
  const layers: Tree[] = own === undefined ? [] : [files.object(own)];
  const [ownCount, absolute] = [files.read.size, [...files.absolute]];
  if (over !== undefined) layers.push(files.object(over));
  const tree = layers.reduce(merge);
  const { HEADRACE_STORE, HEADRACE_TOKEN } = process.env;
  const outranked = Object.keys({
    ...definedIn({ store: HEADRACE_STORE || undefined, token: HEADRACE_TOKEN || undefined }),
    ...definedIn(given),
  });
  const read = (unanswered: Unanswered): Setting =>
    new Setting([], tree as Shape, new Resolver(tree, process.env, unanswered)).without(outranked);
  const config = read(needed === "all" ? "refuse" : "unset");
  // A key that is no setting may be there for substitutions, or for the pipeline's own use.
  config.checkKeys([...FOR_RUNS, ...FOR_SERVERS], warn, true);
  const placeOf = (text: string | undefined): string | undefined =>
    text === undefined || /^[a-z][a-z\d+.-]+:/i.test(text) ? text : resolve(root, expandPath(text));
  const backends =
    config
      .get("backends")
      ?.entries()
      .map(([scheme, setting]) => [scheme, ...backendOf(setting)] as const) ?? [];
  // This refuses a variable that is missing, unless its param is given.
  config.get("params")?.without(Object.keys(givenParams)).flattened(true);
  // A script does not load without its params, so those that are open keep their text.
  const params =
    (config.get("params") && read(needed === "all" ? "unset" : "keep").get("params"))?.flattened(true) ?? [];
  return {
    files: [...files.read],
    overlay: [...files.read].slice(ownCount),
    absolute,
    modules: backends.map(([, , module]) => module),
    store: placeOf((needed === "store" ? read("refuse") : config).get("store")?.text()),
    out: placeOf(config.get("out")?.text()),
    jobs: config.get("jobs")?.whole(1),
    executor: config.get("executor")?.oneOf("local", "slurm"),
    slurm: slurmOf(config.get("slurm"), warn),
    spark: sparkOf(config.get("spark"), warn),
    // Text is read as the type of a param's default, so `007` and `1.10` stay as they are for one that is a string.
    params: Object.fromEntries(
      params.map(([name, { shape, resolver }]) => [
        name,
        shape.kind === "scalar" ? shape.text : resolver.valueOf(shape),
      ]),
    ),
    dryRun: config.get("dryRun")?.flag(),
    only: config.get("only")?.texts(),
    backends: Object.fromEntries(backends.map(([scheme, open]) => [scheme, open])),
    steps: Object.fromEntries(
      config
        .get("steps")
        ?.entries()
        .map(([name, setting]) => [name, stepOf(setting, warn)]) ?? [],
    ),
    server: () => ({
      host: config.get("host")?.text(),
      port: config.get("port")?.whole(0, 65_535),
      token: config.get("token")?.text(),
      allowHosts: config.get("allowHosts")?.texts(),
      queue: config.get("queue")?.whole(1),
    }),
  };
}
