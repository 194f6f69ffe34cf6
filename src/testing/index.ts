/// <reference types="node" preserve="true" />
export { type EvaluateOptions, evaluate } from "./evaluate.ts";
export { load, saveTo, sourceFrom } from "./fixtures.ts";
export { override } from "./override.ts";
export { type Sampler, samplers } from "./samplers.ts";
