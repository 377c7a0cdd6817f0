// Checks that a history is linearizable, by searching for an order that the model allows and that keeps real-time
// order (Wing and Gong's search, with Lowe's memory of the configurations already tried).

/** A sequential specification. States are compared with `===`. */
interface Specification<State, Input> {
  readonly initial: State;
  step(state: State, input: Input): { readonly state: State; readonly output: unknown };
}

export interface TimedCall<Input> {
  readonly input: Input;
  readonly startMs: number;
  /** Infinity if the outcome is unknown: it may take effect at any time from its start on, or never. */
  readonly endMs: number;
  readonly output?: unknown;
}

interface Frame<State> {
  readonly state: State;
  /** Every operation with a known end before this index is placed. */
  readonly first: number;
  readonly choices: number[];
  /** The operation whose placing led here. */
  readonly placed: number;
}

/** "undecided" means that the search ran out of steps. It is not a pass. */
export function checkLinearizable<State, Input>(
  model: Specification<State, Input>,
  history: readonly TimedCall<Input>[],
  maxSteps = 5_000_000,
): "linearizable" | "illegal" | "undecided" {
  const byStart = history.toSorted((a, b) => a.startMs - b.startMs);
  const known = byStart.filter(({ endMs }) => endMs < Infinity);
  const all = [...known, ...byStart.filter(({ endMs }) => endMs === Infinity)];
  const at = (index: number): TimedCall<Input> => all[index] as TimedCall<Input>;
  const isPlaced = new Uint8Array(all.length);
  const tried = new Map<State, Set<string>>();

  const enter = (state: State, from: number, placed: number): Frame<State> | undefined => {
    let first = from;
    while (first < known.length && isPlaced[first]) first++;
    if (first === known.length) return { state, first, choices: [], placed };
    // An operation can come next only if it began before every other unplaced one ended.
    let horizonMs = Infinity;
    const choices: number[] = [];
    for (let i = first; i < known.length && at(i).startMs <= horizonMs; i++) {
      if (isPlaced[i]) continue;
      horizonMs = Math.min(horizonMs, at(i).endMs);
      choices.push(i);
    }
    for (let i = known.length; i < all.length && at(i).startMs <= horizonMs; i++) if (!isPlaced[i]) choices.push(i);
    // The operations that could come next tell exactly which are placed.
    const key = choices.join();
    const seen = tried.get(state) ?? new Set<string>();
    if (seen.has(key)) return undefined;
    tried.set(state, seen.add(key));
    return { state, first, choices: choices.reverse(), placed };
  };

  const stack = [enter(model.initial, 0, -1) as Frame<State>];
  for (let steps = 0, frame = stack[0]; frame; frame = stack.at(-1)) {
    if (frame.first === known.length) return "linearizable";
    if (++steps > maxSteps) return "undecided";
    const index = frame.choices.pop();
    if (index === undefined) {
      isPlaced[(stack.pop() as Frame<State>).placed] = 0;
      continue;
    }
    const { state, output } = model.step(frame.state, at(index).input);
    // An operation of unknown outcome that would change nothing may as well never have run.
    if (index < known.length ? output !== at(index).output : state === frame.state) continue;
    isPlaced[index] = 1;
    const next = enter(state, frame.first, index);
    if (next) stack.push(next);
    else isPlaced[index] = 0;
  }
  return "illegal";
}

export type RegisterInput =
  | { readonly op: "read" }
  | { readonly op: "write"; readonly value: number }
  | { readonly op: "swap"; readonly expected: number; readonly value: number };

/** A write gives the value that it replaced, so every operation sees the state, and a wrong order is soon ruled out. */
export const registerModel: Specification<number, RegisterInput> = {
  initial: 0,
  step(state, input) {
    const changes = input.op === "write" || (input.op === "swap" && input.expected === state);
    return { state: changes ? input.value : state, output: state };
  },
};
