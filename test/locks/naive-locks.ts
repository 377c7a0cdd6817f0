// The lock rules with no graph and no shortcuts: the twin that the table is held against.
// A mode is 0 (none), 1 (shared) or 2 (exclusive).

export const ALL = [0, 1, 2];
const clash = (a, b) => a > 0 && b > 0 && a + b > 2;
const newTransaction = () => ({ holds: [0, 0, 0], claims: [0, 0, 0], pinned: false, wants: undefined });

export const emptyState = () => ({ txs: ALL.map(newTransaction), queues: [[], [], []], guarded: [] });

export const copy = ({ txs, queues, guarded }) => ({
  guarded: guarded.slice(),
  txs: txs.map((tx) => ({ holds: tx.holds.slice(), claims: tx.claims.slice(), pinned: tx.pinned, wants: tx.wants })),
  queues: queues.map((queue) => queue.slice()),
});

export function ask(state, t, wants) {
  state.txs[t].wants = wants;
  if (wants.type === 2) state.guarded.push(t);
  state.queues[wants.r][state.txs[t].holds[wants.r] ? "unshift" : "push"](t);
}

export function finish(state, t) {
  state.txs[t] = newTransaction();
  state.guarded = state.guarded.filter((other) => other !== t);
  state.queues = state.queues.map((queue) => queue.filter((other) => other !== t));
}

export function grant(state, t) {
  const tx = state.txs[t];
  const { r, mode, type } = tx.wants;
  tx.holds[r] = Math.max(tx.holds[r], mode);
  tx.pinned ||= type === 2;
  tx.wants = undefined;
  state.guarded = state.guarded.filter((other) => other !== t);
  state.queues[r] = state.queues[r].filter((other) => other !== t);
}

/** Whether those that cannot be aborted could all finish in some order, each taking all that it claimed. */
function isSafe({ txs }) {
  for (let left = txs.filter(({ pinned }) => pinned); left.length > 0; ) {
    const free = left.find((tx) =>
      left.every((other) => other === tx || ALL.every((r) => !clash(tx.claims[r], other.holds[r]))),
    );
    if (!free) return false;
    left = left.filter((tx) => tx !== free);
  }
  return true;
}

/** Why the transaction's request must wait, if it must. */
export function obstacle(state, t) {
  const { txs, queues } = state;
  const { r, mode, type } = txs[t].wants;
  if (ALL.some((other) => other !== t && clash(mode, txs[other].holds[r]))) return "holder";
  const ahead = txs[t].pinned || txs[t].holds[r] ? [] : queues[r].slice(0, queues[r].indexOf(t));
  if (ahead.some((other) => clash(mode, txs[other].wants.mode))) return "queue";
  if (type === 1) return undefined;
  const after = copy(state);
  grant(after, t);
  const wantsMore = ALL.some((each) => txs[t].claims[each] > after.txs[t].holds[each]);
  const seniors = txs[t].pinned || !wantsMore ? [] : state.guarded.slice(0, state.guarded.indexOf(t));
  if (seniors.some((other) => clash(mode, txs[other].claims[r]))) return "senior";
  return isSafe(after) ? undefined : "prevention";
}

export function hasCycleOfHolders({ txs }) {
  const waitsFor = ({ wants }, holder) => wants && clash(wants.mode, holder.holds[wants.r]);
  let left = txs;
  for (const _ of ALL) left = left.filter((tx) => left.some((other) => other !== tx && waitsFor(tx, other)));
  return left.length > 0;
}

/** Those that would wait for ever, though all the others finished as soon as they could. */
export function deadlocked(state) {
  const rest = copy(state);
  const left = new Set(ALL);
  for (;;) {
    const next = [...left].find((t) => !rest.txs[t].wants || !obstacle(rest, t));
    if (next === undefined) return [...left];
    finish(rest, next);
    left.delete(next);
  }
}
