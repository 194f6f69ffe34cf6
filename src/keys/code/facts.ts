import type { Step } from "../../steps/step.ts";
import type { Digest } from "../digest.ts";
import type { StandIn } from "../identity.ts";
import type { Description as DescriptionOf } from "./merkle.ts";

/** Something noticed on the way through a function's code and values, besides their digest. */
export type Fact =
  /** A function, module or package, under the name that an explanation gives it. */
  | { readonly kind: "code"; readonly name: string; readonly digest: Digest }
  /** A captured value. `variable` is its bare name. */
  | {
      readonly kind: "value";
      readonly name: string;
      readonly variable: string;
      readonly value: unknown;
      readonly holder: object | undefined;
    }
  /** A function assigns to this outer variable. */
  | { readonly kind: "assigns"; readonly variable: string }
  | { readonly kind: "env"; readonly name: string }
  /** Something that cannot be seen into. */
  | { readonly kind: "unseen"; readonly what: string }
  /** A user's file that holds some of the code. */
  | { readonly kind: "file"; readonly path: string }
  /** A file that was hashed as it stood on disk, and that the step will load later. */
  | { readonly kind: "unloaded"; readonly path: string; readonly modified: number }
  | { readonly kind: "handle"; readonly handle: StandIn }
  | { readonly kind: "step"; readonly step: Step<unknown> }
  /** A function of Headrace's own. */
  | { readonly kind: "api"; readonly name: string };

export type Description = DescriptionOf<Fact>;

export function unseen(what: string): Description {
  return { items: ["unseen"], facts: [{ kind: "unseen", what }] };
}
