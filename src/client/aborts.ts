const watchers = new WeakMap<AbortSignal, Set<() => void>>();

/** One listener for each signal, however many waits share it: Node warns of more than ten. Gives the way to stop. */
export function onAbort(signal: AbortSignal | undefined, react: () => void): () => void {
  if (!signal) return () => {};
  const reactions = watchers.get(signal) ?? new Set();
  if (!watchers.has(signal)) {
    watchers.set(signal, reactions);
    const abort = (): void => {
      for (const each of reactions) each();
    };
    signal.addEventListener("abort", abort, { once: true });
  }
  reactions.add(react);
  return () => void reactions.delete(react);
}
