const sandboxPromises = new WeakSet<object>();
let filtering = false;

function isFromSandbox(promise: unknown): boolean {
  for (let link = promise; typeof link === "object" && link !== null; link = Object.getPrototypeOf(link)) {
    if (sandboxPromises.has(link)) return true;
  }
  return false;
}

/**
 * Node reports the unhandled rejections of every realm to the one `process`. A listener would not do: it would hide the
 * embedding program's own rejections, and the listeners of a test runner around the simulator would still hear ours.
 */
export function ignoreRejections(promisePrototype: object): void {
  sandboxPromises.add(promisePrototype);
  if (filtering) return;
  filtering = true;
  const { emit } = process;
  process.emit = function (this: unknown, event: string, ...args: unknown[]): boolean {
    const promise = event === "unhandledRejection" ? args[1] : event === "rejectionHandled" ? args[0] : undefined;
    return isFromSandbox(promise) || Reflect.apply(emit, this, [event, ...args]);
  } as typeof process.emit;
}
