/// <reference types="node" preserve="true" />
export type { RunOptions } from "./run/options.ts";
export { plan, RunError, type RunResult, run } from "./run/run.ts";
export type { Summary } from "./run/summary.ts";
export { all } from "./steps/all.ts";
export { command } from "./steps/command.ts";
export type { Encoded, Format, RowFormat } from "./steps/format.ts";
export { type Context, step } from "./steps/function.ts";
export { Dir, File } from "./steps/handles.ts";
export { type Job, job } from "./steps/job.ts";
export { param } from "./steps/param.ts";
export type { StepOptions } from "./steps/settings.ts";
export { listOf, type Sh, sh } from "./steps/sh.ts";
export { dir, file, glob, sheet } from "./steps/sources.ts";
export type { Step } from "./steps/step.ts";
export type { Backend, BackendEntry } from "./store/backend.ts";
export { formats } from "./store/formats/built-in.ts";
