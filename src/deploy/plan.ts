import { existsSync } from "node:fs";
import { isIPv6 } from "node:net";
import { basename, join, posix } from "node:path";
import { anchored, detached } from "../config/detach.ts";
import { ConfigFiles } from "../config/files.ts";
import { merge } from "../config/merge.ts";
import { renderPath } from "../config/render.ts";
import { Resolver } from "../config/resolve.ts";
import type { Setting } from "../config/setting.ts";
import type { Fields, Tree } from "../config/tree.ts";
import { statOrNothing } from "../store/local-files.ts";
import { isInnerPath } from "../store/record.ts";
import { GLOBAL } from "./target.ts";

const KEYS = [
  "directory",
  "startup_script",
  "user",
  "host",
  "replicas",
  "config_overrides",
  "port",
  "ssh_options",
  "dirs",
  "pipeline",
  "main",
  "provided",
  "include",
  "node",
];
/** A project need not have these. */
export const USUAL_DIRS: readonly string[] = ["bin", "conf", "lib", "public"];
const SYSTEM = /^\/(bin|boot|dev|etc|lib\d*|proc|sbin|sys)(\/|$)|^\/(usr|var|home|Users)\/[^/]+$|^\/[^/]*$/;

export interface Replica {
  readonly host: string;
  readonly directory: string;
  /** Its `conf/env.conf`, with substitutions still open. */
  readonly config: Fields;
}

/** What a target asks for. */
export interface Plan {
  /** Tells this project's and target's folders from all others. */
  readonly marker: string;
  readonly directory: string;
  readonly script: string;
  readonly replicas: readonly Replica[];
  readonly user: string;
  readonly keyFile: string | undefined;
  readonly port: number | undefined;
  /** Arguments of `ssh`. */
  readonly sshOptions: readonly string[];
  readonly dirs: readonly string[];
  readonly pipeline: string | undefined;
  /** A program to run in the place of the job server. */
  readonly main: string | undefined;
  readonly provided: readonly string[];
  readonly include: readonly string[];
  readonly node: string;
}

/** Nothing that could be taken for an option, or mean something to a shell. */
function hostOf(setting: Setting): string {
  return setting.as("a host's name or address", (text) =>
    /^\w[\w.-]*$/.test(text) || (isIPv6(text) && !text.includes("%")) ? text : undefined,
  );
}

function innerPathOf(setting: Setting): string {
  const inner = (text: string): string => posix.normalize(text).replace(/\/$/, "");
  return setting.as("a path within the project, that starts with no dot", (text) =>
    isInnerPath(inner(text)) && !/^\.|\p{Cc}/u.test(inner(text)) ? inner(text) : undefined,
  );
}

function scriptOf(setting: Setting, root: string): string {
  const path = innerPathOf(setting);
  if (
    /^(conf|(pack\.js|conf\/(env\.conf|cacheKey\.Sha1))(\/.*)?)$/.test(path) ||
    statOrNothing(join(root, path))?.isDirectory()
  )
    throw setting.fault(`is ${path}, where a release has something else`, "Give a path such as bin/NAME.sh.");
  return path;
}

function directoryOf(setting: Setting): string {
  const given = setting.text();
  const directory = posix.normalize(given).replace(/(?<=.)\/$/, "");
  if (!directory.startsWith("/") || /\p{Cc}|(^|\/)\.\.(\/|$)/u.test(given))
    throw setting.fault("must be an absolute path, without ..");
  if (SYSTEM.test(directory))
    throw setting.fault(
      `is ${directory}, which is no place for a service`,
      "Give it a folder of its own, such as /srv/NAME.",
    );
  return directory;
}

/** `{ Name = value }`, or a list of `Name=value` and of whole arguments. */
function sshOptionsOf(setting: Setting | undefined): string[] {
  if (setting?.shape.kind === "object" && setting.list()[0] === setting)
    return setting.entries().map(([name, value]) => `-o${name}=${value.text()}`);
  const words =
    setting
      ?.texts()
      .flatMap((text) =>
        text.startsWith("-") ? text.split(/ +(?=-\w)/).flatMap((each) => each.split(/(?<=^-\w) +/)) : text,
      ) ?? [];
  return words.map((word, i) =>
    word.startsWith("-") || /^-[BbcDEeFIiJLlmOoPpQRSWw]$/.test(words[i - 1] ?? "") ? word : `-o${word}`,
  );
}

/** Where a target's own config is, if it has one. */
export function configFileOf(target: Setting, root: string): string {
  return join(root, "conf", `${basename(target.path.at(-1) ?? "")}.conf`);
}

function configsOf(target: Setting, root: string): (...overrides: (Setting | undefined)[]) => Fields {
  const file = configFileOf(target, root);
  const empty: Fields = { kind: "object", fields: new Map(), at: target.shape.at };
  const base = existsSync(file) && !file.endsWith("/deploy.conf") ? new ConfigFiles().object(file) : empty;
  return (...overrides) => {
    const layers = overrides.flatMap((setting) => (setting?.fields ? [withinLimits(setting)] : []));
    const tree = [base, ...layers].reduce<Tree>(merge, empty);
    return anchored(tree, new Resolver(tree, {}, "keep")) as Fields;
  };
}

function withinLimits({ shape, resolver }: Setting): Tree {
  // This refuses a value that has run away.
  new Resolver(resolver.root, {}, "keep").valueOf(shape);
  return detached(shape, resolver);
}

function replicasOf(target: Setting, deploy: Setting, directory: string, root: string): Replica[] {
  const [host, replicas] = [deploy.get("host"), deploy.get("replicas")];
  if (host && replicas) throw replicas.fault("and deploy.host are both set", "Keep one. The other can be set to null.");
  const members = host ? [deploy] : (replicas?.list() ?? []);
  if (members.length === 0) throw deploy.fault("needs either host or replicas");
  const hosts = members.map((member) => hostOf(member.get("host") ?? raise(member.fault("needs a host"))));
  const configOf = configsOf(target, root);
  return members.map((member, i) => {
    const isSame = (other: string): boolean => other.toLowerCase() === hosts[i]?.toLowerCase();
    const suffix = hosts.filter(isSame).length > 1 ? `-${hosts.slice(0, i + 1).filter(isSame).length}` : "";
    const config = configOf(
      deploy.get("config_overrides"),
      member === deploy ? undefined : member.get("config_overrides"),
    );
    return { host: hosts.find(isSame) as string, directory: directory + suffix, config };
  });
}

function raise(error: Error): never {
  throw error;
}

/** Reads nothing but config. */
export function planOf(target: Setting, root: string, warn: (message: string) => void): Plan {
  const deploy = target.get("deploy") ?? raise(target.fault("needs either deploy.host or deploy.replicas"));
  const user = deploy.get("user");
  deploy.checkKeys(KEYS, warn, true);
  user?.checkKeys(["ssh_username", "ssh_keyfile"], warn, true);
  const name = target
    .get("project")
    ?.get("name")
    ?.as("letters, digits, ., - and _", (text) => /^\w[\w.-]*$/.exec(text)?.[0]);
  const named = (key: string): string => name ?? raise(target.fault(`needs project.name, or else deploy.${key}`));
  const own = (key: string): Setting | undefined =>
    deploy.fields.get(key)?.at.source === GLOBAL ? undefined : deploy.get(key);
  const [folder, script, main] = [own("directory"), own("startup_script"), deploy.get("main")];
  const directory = folder ? directoryOf(folder) : `/local/deploy/${named("directory")}`;
  return {
    marker: `${name ?? posix.basename(directory)} ${renderPath(target.path)}`,
    directory,
    script: script ? scriptOf(script, root) : `bin/${named("startup_script")}.sh`,
    replicas: replicasOf(target, deploy, directory, root),
    user: user?.get("ssh_username")?.as("a user's name", (text) => /^\w[\w.@-]*$/.exec(text)?.[0]) ?? "ec2-user",
    keyFile: user?.get("ssh_keyfile")?.text() ?? (process.env.AWS_PEM_FILE || undefined),
    port: deploy.get("port")?.whole(1, 65_535),
    sshOptions: sshOptionsOf(deploy.get("ssh_options")),
    dirs: deploy.get("dirs")?.list().map(innerPathOf) ?? USUAL_DIRS,
    pipeline: deploy.get("pipeline")?.text(),
    main: main?.text(),
    provided: deploy.get("provided")?.texts() ?? [],
    include: deploy.get("include")?.texts() ?? [],
    node: deploy.get("node")?.text() ?? "node",
  };
}
