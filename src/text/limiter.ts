/** Runs a task when there is room for it. */
export type Limiter = <T>(task: () => Promise<T>) => Promise<T>;

/** Lets `most` tasks run at once, and the others in the order that they came. */
export function limiter(most: number): Limiter {
  let running = 0;
  let waiting: (() => void)[] = [];
  let next = 0;
  return async (task) => {
    if (running < most) running++;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      return await task();
    } finally {
      const wake = waiting[next++];
      if (next >= waiting.length) [waiting, next] = [[], 0];
      if (wake) wake();
      else running--;
    }
  };
}
