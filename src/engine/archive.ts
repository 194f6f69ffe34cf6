import type { ArchiveSpec } from "../steps/spec.ts";
import { withRunBit } from "../store/bytes.ts";
import { DirHandle, FileHandle, type Handle } from "../store/handles.ts";
import { digestInName } from "../store/objects.ts";
import { readZip } from "../store/zip.ts";
import { UserError } from "../text/errors.ts";
import type { Node } from "./graph.ts";
import { type Known, knownHandle } from "./result.ts";
import type { Session } from "./session.ts";

/** A source as its command gets it. Outside a dry run, a copy is in the store before anything can read it. */
export async function archive(node: Node<ArchiveSpec>, source: Known, session: Session): Promise<Known> {
  const handle = await shaped(node, source.value as Handle, session);
  if (!session.dryRun)
    session.emit({ type: "found", id: node.id, findings: { upload: await session.uploads.add(handle) } });
  return knownHandle(handle);
}

async function shaped(node: Node<ArchiveSpec>, source: Handle, { workspace, views }: Session): Promise<Handle> {
  const { isDir, rename, executable } = node.spec;
  const { relativePath } = source;
  if (source instanceof DirHandle)
    return new DirHandle(rename ?? source.name, relativePath, source.contents, views.place);

  const origin = node.inputs[0]?.name ?? "";
  const checksum = /\/uploads\/[^/]+$/.test(origin) && rename !== undefined ? digestInName(origin) : undefined;
  if (checksum !== undefined && checksum !== source.bytes.digest) {
    throw new UserError(`${origin} does not match the checksum in its name`, {
      hint: 'The archived copy is damaged. Run "headrace verify" on its store, and then the original script again.',
    });
  }
  if (!isDir) {
    const bytes = withRunBit(source.bytes, executable ?? source.bytes.executable);
    return new FileHandle(rename ?? source.name, relativePath, bytes, views.place);
  }
  const name = rename ?? source.name.replace(/(?<=[^.].*)\.zip$/i, "");
  return new DirHandle(name, relativePath, await readZip(source.bytes, origin, workspace), views.place);
}
