/** What a pack says of itself. Its groups follow the code, each as a comment that holds gzipped bytes in base64. */
export interface Index {
  readonly digest: string;
  /** The module to start. */
  readonly main: string;
  /** Any version will do for one that has none. */
  readonly provided: readonly { readonly name: string; readonly version: string | undefined; readonly path: string }[];
}

/** The first group of a pack lists the others. */
export interface Listing {
  readonly groups: readonly (readonly (readonly [path: string, size: number, executable: boolean])[])[];
  readonly links: readonly (readonly [path: string, target: string])[];
}

/**
 * The code of a pack: it unpacks the pack once, and gives the URL to import. Its text is copied there, so it must use nothing
 * from outside itself, and be both a module and a script, since the pack may have any name.
 */
export function openPack({ digest, main, provided }: Index): string {
  const refuse = (problem: string): never => {
    console.error(`error: ${problem}`);
    process.exit(2);
  };
  if (!process.getBuiltinModule) refuse(`this pack needs Node 20.19 or later, and this is ${process.version}`);
  const fs = process.getBuiltinModule("node:fs");
  const os = process.getBuiltinModule("node:os");
  const { dirname, join, relative, resolve } = process.getBuiltinModule("node:path");
  const self = fs.realpathSync(process.argv[1] as string);
  const sha256 = (text: string | Buffer): string =>
    process.getBuiltinModule("node:crypto").createHash("sha256").update(text).digest("hex");

  const supplied = provided.map(({ name, version, path }) => {
    const { createRequire } = process.getBuiltinModule("node:module");
    const places = [resolve("x"), self].flatMap((from) => createRequire(from).resolve.paths(name) ?? []);
    const folders = places
      .map((place) => join(place, name))
      .filter((folder) => fs.existsSync(join(folder, "package.json")));
    const versions = folders.map((folder) => JSON.parse(fs.readFileSync(join(folder, "package.json"), "utf8")).version);
    const problem = `this pack needs ${version ? `${name} ${version}` : name} from the host, which has ${versions[0] ?? "none"}`;
    return [
      path,
      fs.realpathSync(
        folders[version ? versions.indexOf(version) : 0] ??
          refuse(`${problem}\n  Run: npm install ${version ? `${name}@${version}` : name}`),
      ),
    ] as const;
  });

  const unpack = (target: string): void => {
    const text = fs.readFileSync(self, "latin1");
    const lines = text
      .split(/\r?\n\/\/~/)
      .slice(1)
      .map((line) => line.trimEnd());
    if (sha256(lines.join("")) !== digest) refuse(`${self} is damaged\n  Copy it again.`);
    const { gunzipSync } = process.getBuiltinModule("node:zlib");
    const groupAt = (i: number): Buffer => gunzipSync(Buffer.from(lines[i] as string, "base64"));
    const { groups, links } = JSON.parse(groupAt(0).toString()) as Listing;
    const draft = fs.mkdtempSync(`${target}.`);
    const room = (path: string): string => {
      fs.mkdirSync(dirname(join(draft, path)), { recursive: true });
      return join(draft, path);
    };
    try {
      for (const [i, files] of groups.entries()) {
        let rest = groupAt(i + 1);
        for (const [path, size, executable] of files) {
          fs.writeFileSync(room(path), rest.subarray(0, size), { mode: executable ? 0o755 : 0o644 });
          rest = rest.subarray(size);
        }
      }
      for (const [path, to] of links) fs.symlinkSync(relative(dirname(path), to), room(path));
      for (const [path, folder] of supplied) fs.symlinkSync(folder, room(path));
      fs.renameSync(draft, target);
    } catch (error) {
      fs.rmSync(draft, { recursive: true, force: true });
      // Another process may have been quicker.
      if (!fs.existsSync(target)) throw error;
    }
  };

  const { HEADRACE_PACKS, XDG_CACHE_HOME } = process.env;
  const homes = HEADRACE_PACKS
    ? [resolve(HEADRACE_PACKS)]
    : [
        join(XDG_CACHE_HOME || join(os.homedir(), ".cache"), "headrace/packs"),
        join(os.tmpdir(), `headrace-packs-${process.getuid?.()}`),
      ];
  let fault: unknown = "it belongs to another user";
  const folder = homes
    .map((home) => join(home, sha256(digest + supplied.join()).slice(0, 32)))
    .find((target) => {
      try {
        fs.mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
        // Code from a folder that someone else made is not ours to run.
        if (fs.statSync(dirname(target)).uid !== process.getuid?.()) return false;
        if (!fs.existsSync(target)) unpack(target);
        return true;
      } catch (error) {
        fault = error;
        return false;
      }
    });
  if (folder === undefined)
    refuse(`cannot unpack into ${homes[0]}: ${fault}\n  Set HEADRACE_PACKS to a folder that you can write to.`);
  return process.getBuiltinModule("node:url").pathToFileURL(join(folder as string, main)).href;
}
