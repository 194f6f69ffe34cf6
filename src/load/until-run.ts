let onRun: (() => void) | undefined;

/** Loads a module for its steps alone. If it is a script that goes on to call `run()`, it is left standing there. */
export function untilRun(load: () => Promise<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => {
    onRun = () => resolve(undefined);
    // A `main()` that nothing awaits calls `run()` a moment after its module has loaded.
    load().then(() => setImmediate(resolve, undefined), reject);
  }).finally(() => {
    onRun = undefined;
  });
}

/** Never settles while {@link untilRun} is loading. */
export function leaveToRun(): Promise<never> | undefined {
  onRun?.();
  return onRun && new Promise(() => {});
}
