import { expect } from "vitest";
import { Lease } from "../../dist/client/locks/lease.js";
import { Reader } from "../../dist/core/bytes.js";
import { IdpsError } from "../../dist/core/errors.js";
import { Random } from "../../dist/core/random.js";
import { Groups } from "../../dist/kernel/ledger/groups.js";
import { valueResult } from "../../dist/objects/result.js";
import { Op } from "../../dist/protocol/requests.js";
import { GROUP_LEASE_MS, GroupWorkload } from "../../dist/sim/workloads/group.js";
import { channel } from "../../dist/sim/world/connections.js";
import { Scheduler } from "../../dist/sim/world/scheduler.js";

const TICK_MS = 100;
const PATIENCE_MS = 60_000;

/** The real member lists and leases with no kernels between them, so that a run costs a few milliseconds. */
function clientsOfOneLedger(scheduler, random, lagMs, expiryMs) {
  const posts = new Map();
  const groups = new Groups((session, notice) => posts.get(session)?.(notice));
  let sessions = 0;
  return () => {
    const session = ++sessions;
    let [isPaused, isGone, heardMs, notices, arrivalMs] = [false, false, scheduler.nowMs, 0, 0];
    const [up, pipe] = [channel({ scheduler }, () => !isPaused), channel({ scheduler }, () => !isPaused)];
    // Members learn of a view at different times, each in order.
    const down = (event) => {
      arrivalMs = Math.max(arrivalMs + 0.001, scheduler.nowMs + random.between(0, lagMs));
      scheduler.after(arrivalMs - scheduler.nowMs, () => pipe(() => isGone || event()));
    };
    const carryOut = ({ op, head }) => {
      if (op === Op.renew) return valueResult(undefined);
      if (op === Op.acquire) return valueResult([1, false]);
      const r = new Reader(head);
      const [number] = [r.uint(), r.uint(), r.u8()];
      if (op === Op.end) return groups.end(session, number, scheduler.nowMs) ?? valueResult(undefined);
      return groups[op === Op.joinGroup ? "join" : "accuse"]({ session, number }, r, scheduler.nowMs);
    };
    const submit = (request) => {
      request.sends++;
      if (isGone) return;
      up(() => {
        if (!posts.has(session)) return;
        heardMs = scheduler.nowMs;
        const result = carryOut(request);
        down(() => request.onResult(result));
      });
    };
    const lease = new Lease({ submit }, { leaseMs: GROUP_LEASE_MS, label: "", nowMs: () => scheduler.nowMs });
    posts.set(session, (notice) => down(() => lease.onNotice(++notices, new Reader(notice))));
    const tick = () => {
      if (!isPaused && !isGone) lease.tick();
      if (scheduler.nowMs - heardMs <= expiryMs) return scheduler.after(TICK_MS, tick);
      posts.delete(session);
      groups.end(session, undefined, scheduler.nowMs);
      down(() => lease.end(new IdpsError("SESSION_EXPIRED", "The session ended.")));
    };
    scheduler.after(TICK_MS, tick);
    const setPaused = (value) => {
      isPaused = value;
    };
    const vanish = () => {
      isGone = true;
    };
    return { lease, setPaused, vanish };
  };
}

export function rig({ seed = 1, size = 0, thinkMs = 0.2, lagMs = 0.3, expiryMs = GROUP_LEASE_MS } = {}) {
  const [scheduler, random] = [new Scheduler(), new Random(seed)];
  const group = new GroupWorkload(scheduler, random, clientsOfOneLedger(scheduler, random, lagMs, expiryMs), thinkMs);
  const run = (forMs) => scheduler.runUntil(scheduler.nowMs + forMs);
  const settle = () => group.settle(PATIENCE_MS);
  while (group.processes.length < size) {
    group.add();
    run(2);
  }
  settle();
  return { group, all: group.processes, run, settle, finish: () => group.finish(PATIENCE_MS) };
}

export const ROLES = {
  root: (all) => all[0],
  "inner member": (all) => all[1],
  leaf: (all) => all[3],
  holder: (all) => all.find(({ holding }) => holding),
};

const FAULTS = {
  killed: (victim) => victim.kill(),
  stalled: (victim) => victim.pause(3 * GROUP_LEASE_MS),
  "cut off": (victim) => victim.cut(PATIENCE_MS),
};

/**
 * Four members take a turn each while a fifth joins. One run for every `stride`th step of that, in which the member
 * in `role` is harmed just before the step. Gives the number of runs.
 */
export function harmAtEveryStep(role, fault, stride) {
  let runs = 0;
  for (let step = stride >> 1; ; step += stride) {
    const { group, all, settle, finish } = rig({ size: 4 });
    let [steps, victim] = [0, undefined];
    group.onStep = () => {
      if (victim || !ROLES[role](all) || steps++ < step) return;
      victim = ROLES[role](all);
      FAULTS[fault](victim);
    };
    group.add();
    for (const process of all) group.play(process, 1);
    settle();
    if (!victim) return runs;
    runs++;
    // Whatever the fault has left behind, the floor must still go round.
    const others = all.filter((process) => process !== victim);
    for (const process of others) group.play(process, 1);
    settle();
    const outcome = { step, in: others.map(({ isIn }) => isIn), sent: others.map(({ sent }) => sent.length) };
    expect(outcome).toEqual({ step, in: others.map(() => true), sent: others.map(() => 6) });
    finish();
  }
}

/** Members join, leave, die, pause and are cut off, often in the middle of a repair. Gives the number of grants. */
export function churn(seed) {
  const random = new Random(seed, 7);
  const everyMs = random.pick([1, 20, 400]);
  const { group, run, finish } = rig({ seed, thinkMs: Math.max(2, everyMs / 4), lagMs: random.pick([0.1, 3, 60]) });
  group.churn(2 + random.below(8), 12 * everyMs, everyMs);
  run(12 * everyMs + 50);
  return finish();
}
