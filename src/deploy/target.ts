import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { ConfigFiles } from "../config/files.ts";
import { merge } from "../config/merge.ts";
import { scalarOf } from "../config/parse.ts";
import { renderPath } from "../config/render.ts";
import { Resolver } from "../config/resolve.ts";
import { Scanner } from "../config/scanner.ts";
import { Setting } from "../config/setting.ts";
import { nested, type Shape, type Tree, textAt } from "../config/tree.ts";
import { UserError } from "../text/errors.ts";
import { SourceText } from "../text/source-text.ts";
import { listed, nearest } from "../text/suggest.ts";

const DEPLOY_FILE = "conf/deploy.conf";
const DEEPEST_TARGET = 6;

/** A file may refer to these. Where one of them stands in the end, the default is worked out from the target itself. */
export const GLOBAL: SourceText = new SourceText(
  "global_deploy.conf",
  `project.name = null
deploy {
  directory = "/local/deploy/"\${project.name}
  startup_script = "bin/"\${project.name}".sh"
  user { ssh_username = "ec2-user", ssh_keyfile = null }
  config_overrides {}
}`,
);

/** `end` is what may follow the path. */
function pathOf(source: SourceText, scanner = new Scanner(source), end?: "="): string[] {
  const path = scanner.path();
  if (path && (scanner.next === undefined || scanner.next === end)) return path;
  throw new UserError(`${JSON.stringify(source.text)} ${end ? "does not start with" : "is not"} a path`, {
    hint: "Write keys with dots between them.",
  });
}

/** The value is taken as it stands, and never as HOCON. It is text unless it is a plain number, true, false or null. */
function overrideOf(text: string, target: readonly string[]): Tree {
  const source = new SourceText("-D", text);
  const scanner = new Scanner(source);
  const path = pathOf(source, scanner, "=");
  if (!scanner.take("=")) throw new UserError(`-D${text} has no value`, { hint: "Write -Dpath=value." });
  const scalar = scalarOf(text.slice(scanner.offset), scanner.spot);
  return nested([...target, ...path], String(scalar.value) === scalar.text ? scalar : textAt(scalar.text, scalar.at));
}

/** The paths of the objects that say something of a deploy. */
function targetsIn(resolver: Resolver, tree: Tree, path: readonly string[] = []): string[] {
  let shape: Shape | undefined;
  try {
    shape = resolver.shapeOf(tree);
  } catch {
    // What cannot be resolved is no target to suggest.
  }
  if (shape?.kind !== "object" || path.length > DEEPEST_TARGET) return [];
  const inner = [...shape.fields]
    .filter(([key]) => key !== "deploy")
    .flatMap(([key, value]) => targetsIn(resolver, value, [...path, key]));
  return path.length > 0 && shape.fields.has("deploy") ? [renderPath(path), ...inner] : inner;
}

export interface Target {
  readonly setting: Setting;
  /** `deploy.conf`, `~/.deployrc` and all that they include. */
  readonly files: readonly string[];
  /** Gives the names of all the targets. */
  names(): string[];
}

/** A target of the project in `root`, with `~/.deployrc` over it, and over that some `path=value` overrides. */
export function readTarget(root: string, name: string, overrides: readonly string[]): Target {
  const files = new ConfigFiles({ [GLOBAL.file]: GLOBAL });
  const path = pathOf(new SourceText("TARGET", name));
  const written = files.object(join(root, DEPLOY_FILE));
  const alone = new Resolver(written, process.env, "keep");
  const found = alone.shapeAt(path);
  if (found?.kind !== "object" || !(found.fields.has("deploy") || found.fields.has("project"))) {
    const targets = targetsIn(alone, written);
    const near = nearest(name, targets);
    throw new UserError(`there is no target "${name}" in ${DEPLOY_FILE}`, {
      hint: `${near ? `Did you mean "${near}"? ` : ""}${targets.length > 0 ? `The targets are: ${listed(targets, 50)}.` : "It has none."}`,
    });
  }
  const own = [join(homedir(), ".deployrc")].filter(existsSync).map((file) => nested(path, files.object(file, path)));
  const tree = [written, ...own, ...overrides.map((text) => overrideOf(text, path))].reduce(merge);
  const resolver = new Resolver(tree, process.env);
  const setting = new Setting(path, resolver.shapeAt(path) as Shape, resolver);
  return { setting, files: [...files.read], names: () => targetsIn(alone, written) };
}
