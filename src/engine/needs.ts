import { isTask } from "../steps/spec.ts";
import type { StoredObject } from "../store/objects.ts";
import type { Node } from "./graph.ts";
import type { HasBytes, Result } from "./result.ts";

/** What it takes to get some values. */
export interface Needed {
  readonly objects: StoredObject[];
  readonly ephemerals: Node[];
}

/** Works out what values rest on, without getting them. It tells of each thing once, however often it is asked. */
export class NeedsFinder {
  readonly #seen = [new Set<object>(), new Set<object>()];

  /** With `files`, the bytes of the files in the values count too, and not only their handles. */
  behind(results: readonly Result[], files: boolean): Needed {
    const needed: Needed = { objects: [], ephemerals: [] };
    const addFiles = (handles: readonly HasBytes[]): void => {
      for (const handle of handles) for (const { object } of handle.allBytes()) if (object) needed.objects.push(object);
    };
    const pending = results.map((result) => [result, files] as const);
    for (const [result, withFiles] of pending) {
      const seen = this.#seen[Number(withFiles)];
      const subject = result.kind === "lazy" ? result.node : result;
      if (seen?.has(subject)) continue;
      seen?.add(subject);
      if (result.kind === "group") for (const part of result.parts) pending.push([part, withFiles]);
      else if (result.kind === "known") addFiles(withFiles ? result.handles : []);
      else if (result.stored) {
        const { bytes, handles } = result.stored.value;
        addFiles([{ allBytes: () => [bytes] }, ...(withFiles ? handles : [])]);
      } else {
        const { spec } = result.node;
        if (isTask(spec)) needed.ephemerals.push(result.node);
        const reads = isTask(spec) || (spec.kind === "map" && canRead(result.node));
        for (const source of result.sources) pending.push([source, withFiles || reads]);
      }
    }
    return needed;
  }
}

/** Whether a callback may read the files that it is given. Before it has been called, that is a guess from its text. */
export function canRead({ spec, hasAwaited }: Node): boolean {
  return (
    hasAwaited ||
    ("fn" in spec && /^async\b|\.(text|json|lines|stream|localPath)\(/.test(Function.prototype.toString.call(spec.fn)))
  );
}
