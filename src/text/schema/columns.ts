import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec";
import type { Wanted } from "../sheet.ts";

/** The column that an issue is about, unless it is about the whole row. */
export function columnOf({ path }: StandardSchemaV1.Issue): string | undefined {
  const first = path?.[0];
  return first === undefined ? undefined : String(typeof first === "object" ? first.key : first);
}

/**
 * A Standard Schema does not list its keys. So it is given an empty row that notes what is asked of it, and what it
 * then misses is required.
 */
export async function columnsOf(schema: StandardSchemaV1): Promise<Wanted> {
  const names = new Set(declaredBy(schema));
  const note = (key: string | symbol): void => {
    if (typeof key === "string" && !(key in Object.prototype) && key !== "then") names.add(key);
  };
  const spy = new Proxy<object>(
    {},
    {
      get(row, key) {
        note(key);
        return Reflect.get(row, key);
      },
      has(row, key) {
        note(key);
        return key in row;
      },
    },
  );
  let required: string[] = [];
  try {
    const { issues = [] } = await schema["~standard"].validate(spy);
    required = issues.flatMap((issue) => columnOf(issue) ?? []);
  } catch {
    // The user's own transform need not cope with a row that no sheet has.
  }
  return { names: [...new Set([...names, ...required])], required };
}

/** An empty row reaches no branch of a union, so these names come from the schema's JSON Schema, if it offers one. */
function declaredBy(schema: StandardSchemaV1): string[] {
  const { jsonSchema } = schema["~standard"] as Partial<StandardJSONSchemaV1.Props>;
  try {
    return propertiesOf(jsonSchema?.input({ target: "draft-07", libraryOptions: { unrepresentable: "any" } }) ?? {});
  } catch {
    // Not every schema can be put as JSON Schema.
    return [];
  }
}

function propertiesOf({ properties, anyOf, oneOf, allOf }: Record<string, unknown>): string[] {
  const branches = [anyOf, oneOf, allOf].flatMap((list) => (Array.isArray(list) ? list : []));
  return [...Object.keys(properties ?? {}), ...branches.flatMap(propertiesOf)];
}
