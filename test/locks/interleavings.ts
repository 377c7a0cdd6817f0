import { Reader, Writer } from "../../dist/core/bytes.js";
import { Ending } from "../../dist/locks/table/model.js";
import { readTable, writeTable } from "../../dist/locks/table/records.js";
import { LockTable } from "../../dist/locks/table/table.js";
import { ALL, ask, copy, deadlocked, emptyState, finish, grant, hasCycleOfHolders, obstacle } from "./naive-locks.js";

// Every state that three transactions can bring the table to on three resources. They have no fixed programs: one that
// is not waiting may commit, or make any request that the rules allow, in either type. So they disagree on types too.

const MODES = [undefined, "shared", "exclusive"];
const ORDERS = ["012", "021", "102", "120", "201", "210"].map((order) => [...order].map(Number));

function save(table) {
  const w = new Writer();
  Array.from(writeTable(w, table, () => {}));
  return w.finish().toString("latin1");
}

function load(saved) {
  const table = new LockTable();
  readTable(new Reader(Buffer.from(saved, "latin1")), table, { payload: () => undefined });
  return table;
}

/** The same for states that differ only in who and what is called what, or in claims that are held already. */
function keyOf({ txs, queues, guarded }) {
  const cell = ({ holds, claims, wants, pinned }, r, place) =>
    (((holds[r] * 3 + (claims[r] > holds[r] ? claims[r] : 0)) * 5 +
      (wants?.r === r ? wants.mode * 2 + wants.type - 2 : 0)) *
      3 +
      Math.max(0, place)) *
      2 +
    Number(pinned);
  const cells = txs.map((tx, t) =>
    ALL.map((r) => cell(tx, r, queues[r].indexOf(t)) * 3 + Math.max(0, guarded.indexOf(t))),
  );
  let least = [Infinity];
  for (const [a, b, c] of ORDERS) {
    const columns = ALL.map((r) => (cells[a][r] * 810 + cells[b][r]) * 810 + cells[c][r]).sort((x, y) => x - y);
    if ((columns[0] - least[0] || columns[1] - least[1] || columns[2] - least[2]) < 0) least = columns;
  }
  return least.join();
}

/** Claims matter only from the first type-2 request on, so they are all made with that. */
function* requests({ holds, claims, pinned }, modes, most) {
  const claimings = [0, ...modes].flatMap((a) => [0, ...modes].flatMap((b) => [0, ...modes].map((c) => [a, b, c])));
  const fits = (wanted) => ALL.filter((r) => holds[r] || wanted[r]).length <= most;
  for (const r of ALL) {
    for (const mode of modes) {
      if (pinned && mode > holds[r] && mode <= claims[r]) yield { wants: { r, mode, type: 2 }, claims };
      if (pinned) continue;
      if (mode > holds[r] && fits({ [r]: mode })) yield { wants: { r, mode, type: 1 }, claims };
      for (const all of mode >= holds[r] ? claimings : []) {
        const isPlain = ALL.every((other) => other === r || all[other] === 0 || all[other] > holds[other]);
        if (all[r] >= mode && isPlain && fits(all)) yield { wants: { r, mode, type: 2 }, claims: all };
      }
    }
  }
}

const edgesOf = (table) =>
  table.waits
    .edges()
    .map(([from, to]) => `${from.id}>${to.id}`)
    .sort()
    .join();

/** `most` is how many of the resources one transaction may use. Throws at the first broken promise. */
export function explore({ modes, most, tamper = () => {} }) {
  const first = new LockTable();
  for (const _ of ALL) first.open("transaction", "");
  const stack = [{ saved: save(first), state: emptyState() }];
  const seen = new Set([keyOf(stack[0].state)]);
  const counts = { states: 0, steps: 0, aborts: 0, abortsOfOthers: 0, delayed: 0 };

  const moves = new Map();
  const step = (from, t, move, ages = ALL) => {
    const [table, state] = [load(from.saved), copy(from.state)];
    const fail = (what) => {
      throw new Error(`${what}, when ${t} does ${JSON.stringify(move ?? "commit")} in ${JSON.stringify(from.state)}`);
    };
    tamper(table);
    const owners = ALL.map((each) => Object.assign(table.owners.get(each + 1), { id: ages[each] + 1 }));
    const owner = owners[t];
    if (move) {
      const { r, mode, type } = move.wants;
      for (const each of owner.pinned ? [] : ALL)
        if (move.claims[each]) table.claim(owner, [table.resource(`l${each}`)], MODES[move.claims[each]]);
      state.txs[t].claims = move.claims.slice();
      ask(state, t, move.wants);
      table.ask({ owner, resources: [table.resource(`l${r}`)], mode: MODES[mode], type });
    } else {
      finish(state, t);
      table.end(owner, Ending.commit);
    }
    table.owners.clear();
    for (const [each, one] of owners.entries()) table.owners.set(each + 1, Object.assign(one, { id: each + 1 }));
    // Age decides only who is the victim, so a step with a victim is made again in every other order of age.
    if (ages === ALL && table.events.some(({ is }) => is === "aborted"))
      for (const other of ORDERS.slice(1)) step(from, t, move, other);
    for (const event of table.events) {
      const who = (event.owner ?? event.request.owner).id - 1;
      if (event.is === "granted") {
        if (obstacle(state, who)) fail(`${who} was granted a lock in spite of a ${obstacle(state, who)}`);
        grant(state, who);
        continue;
      }
      if (event.is !== "aborted") fail(`${who} was ${event.is}`);
      if (state.txs[who].pinned) fail(`${who} was aborted with a type-2 lock`);
      if (!deadlocked(state).includes(who)) fail(`${who} was aborted without a real cycle`);
      finish(state, who);
      counts[who === t ? "aborts" : "abortsOfOthers"]++;
    }
    counts.steps++;
    const key = keyOf(state);
    if (seen.has(key)) return;
    seen.add(key);
    const obstacles = ALL.filter((each) => state.txs[each].wants).map((each) => obstacle(state, each));
    if (obstacles.includes(undefined)) fail("a request waits for nothing");
    if (obstacles.includes("prevention")) counts.delayed++;
    // That holder can always commit, and its commit leads to a state of which the same is true.
    if (obstacles.length > 0 && !state.txs.some(({ wants, holds }) => !wants && holds.some(Boolean)))
      fail("a state is stuck");
    if (hasCycleOfHolders(state)) fail("a deadlock was not broken at once");
    const saved = save(table);
    if (edgesOf(load(saved)) !== edgesOf(table)) fail("a host that restarted would have another graph");
    stack.push({ saved, state });
  };

  for (let from = stack.pop(); from; from = stack.pop()) {
    counts.states++;
    for (const [t, tx] of from.state.txs.entries()) {
      // A waiting transaction can end too: its client gives up, or dies.
      if (tx.wants || tx.holds.some(Boolean)) step(from, t, undefined);
      if (tx.wants) continue;
      const kind = `${tx.holds} ${tx.claims} ${tx.pinned}`;
      if (!moves.has(kind)) moves.set(kind, [...requests(tx, modes, most)]);
      for (const move of moves.get(kind)) step(from, t, move);
    }
  }
  return counts;
}
