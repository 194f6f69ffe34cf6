import type { Digest } from "../keys/digest.ts";
import { plainIdentity } from "../keys/identity.ts";
import { decodeValue, valueIdentity } from "../store/formats/codec.ts";
import type { Handle } from "../store/handles.ts";
import type { Product } from "../store/product.ts";
import { copyOf } from "./copy.ts";
import type { Node } from "./graph.ts";
import { type Getter, group, knownHandle, type Result } from "./result.ts";
import type { Task } from "./step-key.ts";
import { once } from "./values.ts";

function identityOfValue(node: Node, product: Extract<Product, { kind: "value" }>): Digest {
  return valueIdentity(product.value, node.format?.digest ?? null);
}

/** The value that a product stands for. */
export function decodeProduct(node: Node, product: Product): Handle | Record<string, Handle> | Promise<unknown> {
  if (product.kind !== "value") return product.kind === "handle" ? product.handle : Object.fromEntries(product.parts);
  const format = node.spec.kind === "function" ? node.spec.format : undefined;
  return decodeValue(product.value, format, identityOfValue(node, product));
}

/** Decodes once for all consumers, unless a format gives objects that cannot be copied, which they could change. */
function decoder(node: Task, product: Product): Getter {
  const decode = async (): Promise<unknown> => decodeProduct(node, product);
  if (!node.format || node.spec.settings.retain === "always") return once(decode);
  let [isCopyable, isTaken] = [true, false];
  const first = once(async () => {
    const value = await decode();
    copyOf(value, new Set(), () => {
      isCopyable = false;
    });
    return value;
  });
  return async () => {
    const value = await first();
    if (!isCopyable && isTaken) return decode();
    isTaken = true;
    return value;
  };
}

/** Consumers get a value as it is decoded from the store, even in the run that made it, so that all get the same. */
export function resultOf(node: Task, product: Product): Result {
  if (product.kind === "handle") return knownHandle(product.handle);
  if (product.kind === "record") {
    const keys = product.parts.map(([key]) => key);
    return group(
      product.parts.map(([, handle]) => knownHandle(handle)),
      keys,
    );
  }
  return {
    kind: "lazy",
    identity: plainIdentity(identityOfValue(node, product)),
    lineage: undefined,
    node,
    sources: [],
    stored: product,
    open: () => decoder(node, product),
  };
}
