/** Hands whatever the pipeline's own code prints to `take`. */
export function divertOutput(take: (text: string) => unknown): void {
  const write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
    take(typeof chunk === "string" ? chunk : Buffer.from(chunk).toString());
    const done = rest.find((argument) => typeof argument === "function");
    if (done) process.nextTick(done);
    return true;
  };
  process.stdout.write = process.stderr.write = write;
}
