import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { attemptOf } from "../executors/run-function.ts";
import { all } from "../steps/all.ts";
import { DEFAULTS } from "../steps/settings.ts";
import type { FunctionSpec } from "../steps/spec.ts";
import { Step, type ValueOf } from "../steps/step.ts";
import type { Schema } from "../table/plan/types.ts";
import { fromRows } from "../table/sources.ts";
import { builtInSpec } from "../table/steps.ts";
import { Table } from "../table/table.ts";
import { kindOf, UserError } from "../text/errors.ts";
import { callerOf, type Site, shortPath } from "../text/site.ts";
import { nearestFile } from "../text/suggest.ts";
import { headerOf, itemsOf, kindOfFixture, writeFixture } from "./fixture-file.ts";
import { type Sampler, samplers } from "./samplers.ts";

/** A table stays a table. */
type Like<S> = S extends Table<infer Columns> ? Table<Columns> : Step<ValueOf<S>>;

interface Fixture {
  readonly name: string;
  readonly path: string;
  readonly site: Site;
}

function isSet(variable: string): boolean {
  return !/^(|0|false)$/i.test(process.env[variable] ?? "");
}

function fixtureOf(name: string, site: Site): Fixture {
  if (typeof name !== "string" || !/^\w[\w .-]*(\/\w[\w .-]*)*$/.test(name))
    throw new UserError("the name of a fixture must be letters, digits, spaces, ., - and _, with / between folders", {
      place: site.place,
    });
  const file = site.position?.file;
  return { name, site, path: resolve(file === undefined ? "." : dirname(file), "fixtures", `${name}.jsonl`) };
}

function missing({ path, site }: Fixture, hint: string): UserError {
  const near = nearestFile(path);
  return new UserError(`there is no fixture ${shortPath(path)}`, {
    place: site.place,
    hint: near ? `Did you mean "${near.replace(/\.jsonl$/, "")}"? ${hint}` : hint,
  });
}

/** It touches a file that is no source of the pipeline, so it runs every time. */
function fixtureStep(
  verb: string,
  { name, path, site }: Fixture,
  inputs: Record<string, Step<unknown>>,
  run: FunctionSpec["run"],
): Step<unknown> {
  return new Step(
    builtInSpec(
      { name: `${verb} ${name}`, settings: { ...DEFAULTS, cache: "refresh" }, site },
      inputs,
      { plan: () => path },
      run,
    ),
  );
}

function saving(step: Step<unknown>, fixture: Fixture, sampler: Sampler): Step<unknown> {
  return fixtureStep("save", fixture, { value: step }, ({ value }) => {
    const schema = schemaOf(step);
    const kind = kindOfFixture(value, schema);
    if (kind === "value" && sampler !== samplers.identity)
      throw new UserError(`a sampler needs a list, a stream or a table, but was given ${kindOf(value)}`, {
        hint: "Leave the sampler out.",
      });
    return writeFixture(
      fixture.path,
      { kind, schema },
      kind === "value" ? [value] : sampler(value as Iterable<unknown>),
    );
  });
}

function loading(fixture: Fixture, after: Record<string, Step<unknown>>): Step<unknown> {
  return fixtureStep("load", fixture, after, async (_, context) => {
    if (!existsSync(fixture.path)) throw missing(fixture, "Record it with saveTo or sourceFrom.");
    const [{ kind }, stream] = [headerOf(fixture.path), itemsOf(fixture.path, attemptOf(context))];
    if (kind === "stream" || kind === "table") return stream;
    const items: unknown[] = [];
    for await (const item of stream) items.push(item);
    return kind === "list" ? items : items[0];
  });
}

function schemaOf(step: Step<unknown>): Schema | undefined {
  if (step instanceof Table) return step.schema;
  if (step instanceof Step) return undefined;
  throw new UserError(`a fixture is recorded from a step, but was given ${kindOf(step)}`);
}

function typed<S>(step: Step<unknown>, schema: Schema | undefined): Like<S> {
  return (schema ? fromRows(step as never, schema) : step) as Like<S>;
}

/** Refuses a table's fixture that was recorded before its source changed shape. */
function checkFit({ path, site }: Fixture, schema: Schema | undefined): void {
  const recorded = headerOf(path).schema;
  const lacking = Object.keys(schema ?? {}).find((name) => !Object.hasOwn(recorded ?? {}, name));
  if (!recorded || (schema && lacking === undefined)) return;
  const problem = schema ? `has no column "${lacking}"` : "holds a table, and its step gives none";
  throw new UserError(`the fixture ${shortPath(path)} ${problem}`, {
    place: site.place,
    hint: "Record it again with HEADRACE_RECORD=1.",
  });
}

/**
 * Stands in for a source. With `fixtures/<name>.jsonl` beside the calling file, it gives that, and the source is not
 * touched. Without it, the source runs, and a sample of it is saved and given.
 *
 * @example
 * override(report, [orders, sourceFrom(orders, "orders", samplers.first(100))]);
 */
export function sourceFrom<S extends Step<unknown>>(
  step: S,
  name: string,
  sampler: Sampler = samplers.identity,
): Like<S> {
  const fixture = fixtureOf(name, callerOf(sourceFrom));
  const isRecording = isSet("HEADRACE_RECORD") || !existsSync(fixture.path);
  if (isRecording && isSet("CI") && !isSet("HEADRACE_RECORD"))
    throw missing(
      fixture,
      "None is recorded while CI is set. Run the test on your own machine, and commit the fixture.",
    );
  if (!isRecording) checkFit(fixture, schemaOf(step));
  return typed(loading(fixture, isRecording ? { saved: saving(step, fixture, sampler) } : {}), schemaOf(step));
}

/** Gives all that a step gives, and saves a sample of it for {@link load}. */
export function saveTo<S extends Step<unknown>>(step: S, name: string, sampler: Sampler = samplers.identity): Like<S> {
  const saved = saving(step, fixtureOf(name, callerOf(saveTo)), sampler);
  return typed(
    all([step, saved]).map(([value]) => value),
    schemaOf(step),
  );
}

/**
 * A fixture as a step, or as a table if that is what it was saved from.
 *
 * @example
 * override(summary, [march, load<typeof march>("march")]);
 */
export function load<S extends Step<unknown> = Step<never>>(name: string): Like<S> {
  const fixture = fixtureOf(name, callerOf(load));
  return typed(loading(fixture, {}), existsSync(fixture.path) ? headerOf(fixture.path).schema : undefined);
}
