import { basename, extname } from "node:path";
import type { Evaluation } from "../engine/engine.ts";
import type { Session } from "../engine/session.ts";
import type { Archived, Script } from "../languages/program.ts";
import type { Recorder } from "../report/recorder.ts";
import type { Spec } from "../steps/spec.ts";
import { FileHandle, type Handle } from "../store/handles.ts";
import type { RunRecord } from "../store/run-record.ts";
import { messageOf } from "../text/errors.ts";

/** Puts a script into the store, as it was written and in the form that runs anywhere. */
export async function archiveScript(
  script: Script,
  { uploads, store, warn }: Session,
  { nodes }: Evaluation,
  recorder: Recorder,
): Promise<RunRecord["scripts"]> {
  const recorded = recorder.nodes;
  const archived = new Map<Spec, Archived>();
  for (const { id, spec, result } of nodes) {
    const path = recorded[id]?.upload;
    if (path === undefined || result?.kind !== "known") continue;
    const handle = result.value as Handle;
    archived.set(spec, {
      url: store.urlOf(path),
      name: handle.name,
      executable: handle instanceof FileHandle && handle.bytes.executable,
    });
  }
  try {
    const extension = extname(script.file);
    const stem = basename(script.file, extension);
    const text = script.portable(archived);
    return {
      original: await uploads.addContent(stem + extension, script.bytes),
      portable: text && (await uploads.addContent(`${stem}.portable${extension}`, text)),
    };
  } catch (error) {
    warn(`the script was not archived: ${messageOf(error)}`);
    return undefined;
  }
}
