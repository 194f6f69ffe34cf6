#!/usr/bin/env node
import { requireCached } from "../load/code-cache.ts";
import type * as program from "./program.ts";

const { exports, keep } = requireCached<typeof program>(`${import.meta.dirname}/../parts/cli.cjs`);
// Only functions that have been called have bytecode, so it is a run that should fill the cache.
if (process.argv[2] === "run") process.once("exit", (status) => status === 0 && keep());
await exports.main();
