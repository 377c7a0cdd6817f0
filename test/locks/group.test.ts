import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Reader, Writer } from "../../dist/core/bytes.js";
import { MiB } from "../../dist/core/limits.js";
import { Groups } from "../../dist/kernel/ledger/groups.js";
import { Neighbours } from "../../dist/locks/tree/neighbours.js";
import { encodePacket } from "../../dist/locks/tree/packets.js";
import { Root, WINDOW_BYTES } from "../../dist/locks/tree/root.js";
import { writePeer } from "../../dist/locks/tree/view.js";
import { checkTranscripts } from "../../dist/sim/checks/group.js";
import { GROUP_LEASE_MS } from "../../dist/sim/workloads/group.js";
import { churn, harmAtEveryStep, ROLES, rig } from "./group-rig.js";

// test/long/group.test.ts takes every step, every fault and more seeds.
it.each(Object.keys(ROLES))("keeps its promises when the %s is killed or stalls", (role) => {
  const stride = role === "holder" ? 20 : 70;
  expect(harmAtEveryStep(role, "killed", stride)).toBeGreaterThan(0);
  expect(harmAtEveryStep(role, "stalled", stride + 11)).toBeGreaterThan(0);
});

it("keeps them when faults overlap", () => {
  expect([1, 2, 3].reduce((grants, seed) => grants + churn(seed), 0)).toBeGreaterThan(3);
});

function take({ run }, process) {
  let grant: { hops: number; abandoned: boolean } | undefined;
  process.acquire(true, (given) => {
    grant = given;
  });
  run(5);
  expect(grant).toBeDefined();
  return grant;
}

it("routes a request to the root and no further, so that hops grow as log n", () => {
  for (const [size, depth] of [
    [3, 1],
    [7, 2],
    [16, 4],
  ]) {
    const made = rig({ size });
    const { group, all, run } = made;
    run(100);
    const before = group.peers.packets;
    expect(take(made, all.at(-1)).hops).toBe(2 * depth);
    expect(group.peers.packets - before).toBe(depth + size - 1);
  }
});

it("serves waiters in the order that they came, across the death of the root", () => {
  const made = rig({ size: 6 });
  const { all, run } = made;
  take(made, all[0]);
  const served = [];
  for (const index of [4, 1, 5, 3, 2]) {
    all[index].acquire(true, (grant) => {
      served.push([index, grant.abandoned]);
      all[index].release(grant, () => {});
    });
    run(5);
  }
  all[0].kill();
  run(2 * GROUP_LEASE_MS);
  expect(served).toEqual([4, 1, 5, 3, 2].map((index) => [index, index === 4]));
});

it("does not pause the floor for the death of a member that is neither root nor holder", () => {
  const made = rig({ size: 5 });
  made.all[1].kill();
  made.run(5);
  expect(take(made, made.all[3]).abandoned).toBe(false);
  expect(made.all[0].member.view.lingering).toHaveLength(1);
});

it("holds a bounded history for a member that reads nothing, and goes on without it", () => {
  const { all, run } = rig({ size: 4 });
  const [root, , , deaf] = all;
  deaf.cut(60_000);
  let delivered = 0;
  const send = () => root.member.pending.send(Buffer.alloc(MiB), () => delivered++);
  // The process's own transcript would parse each of these.
  for (const { member } of all) member.application.deliver = () => {};
  for (let count = 0; count < 15; count++) send();
  expect(send).toThrow(/Too many messages/);
  run(500);
  expect(delivered).toBe(WINDOW_BYTES / MiB);
  run(1000);
  expect([delivered, deaf.membership.ended?.code]).toEqual([15, "LOCK_LOST"]);
});

it("drops a newcomer that can reach nobody, and nobody else", () => {
  const { group, all, run } = rig({ size: 1 });
  group.add().cut(60_000);
  run(3000);
  expect(all.map(({ isIn }) => isIn)).toEqual([true, false]);
});

it("tells a neighbour whose old data is still arriving from one that is stuck in an old view", () => {
  const accusedAfter = (packet) => {
    const peers = [1, 2, 3].map((id) => ({ id, name: "", ip: "", port: id }));
    const accused = [];
    let [nowMs, parent] = [0, undefined];
    const dial = (_, events) => {
      parent = events;
      return { send() {}, close() {} };
    };
    const outside = { stallMs: 1000, nowMs: () => nowMs, dial, accuse: (_, id) => accused.push(id), wake() {} };
    const neighbours = new Neighbours(2, outside, () => {});
    neighbours.setView({ number: 3, members: peers, lingering: [] });
    for (; nowMs < 2500; nowMs += 100) {
      parent.onPacket(encodePacket(2, packet).subarray(4));
      neighbours.tick(true);
    }
    return accused;
  };
  expect(accusedAfter({ is: "entries", after: 0, entries: [] })).toEqual([]);
  expect(accusedAfter({ is: "beat", position: 0 })).toEqual([1]);
});

it("drops a newcomer that is cut off below another newcomer", () => {
  const { group, all, run } = rig({ size: 1 });
  for (let count = 0; count < 3; count++) {
    group.add().cut(count < 2 ? 50 : 60_000);
    run(5);
  }
  run(3500);
  expect(all.map(({ isIn, member }) => isIn && member.isRunning)).toEqual([true, true, true, false]);
});

it("keeps the parent of a member that is cut off and is then given a child", () => {
  const { group, all, run } = rig({ size: 3 });
  // Left alone, the root would be the first to speak.
  all[0].member.neighbours.env.stallMs = 1600;
  all[1].cut(60_000);
  run(800);
  group.add();
  run(1500);
  expect(all.map(({ isIn }) => isIn)).toEqual([true, false, true, true]);
});

it("keeps a neighbour that is always one view behind in a run of joins", () => {
  const members = [1, 2].map((id) => ({ id, name: "", ip: "", port: id }));
  const accuse = vi.fn();
  let nowMs = 0;
  const dial = vi.fn(() => ({ send() {}, close() {} }));
  const neighbours = new Neighbours(2, { stallMs: 1000, nowMs: () => nowMs, dial, accuse, wake() {} }, () => {});
  for (let number = 3; nowMs < 2500; nowMs += 100, number++) {
    neighbours.setView({ number, members, lingering: [] });
    dial.mock.calls[0][1].onPacket(encodePacket(number - 1, { is: "beat", position: 0 }).subarray(4));
    neighbours.tick(true);
  }
  expect(accuse).not.toHaveBeenCalled();
});

const STRAY = { is: "message", member: 1, serial: 1, name: "", bytes: Buffer.from("1") };

it.each([
  ["parent", { is: "beat", position: 99 }],
  ["parent", { is: "pull", position: 0 }],
  ["parent", { is: "start" }],
  ["parent", { is: "requests", requests: [STRAY] }],
  ["child", { is: "pull", position: 0 }],
  ["child", { is: "entries", after: 1, entries: [STRAY] }],
  ["child", { is: "ready", position: 0, wants: [] }],
])("drops a %s that sends %j out of turn", (role, packet) => {
  const { group, all, run, finish } = rig({ size: 2 });
  all[0].send();
  run(200);
  const [sender, other] = role === "parent" ? all : [all[1], all[0]];
  const { neighbours } = sender.member;
  if (packet.is === "ready") {
    const send = neighbours.send.bind(neighbours);
    neighbours.send = (link, sound) => send(link, sound.is === "ready" ? packet : sound);
    group.add();
  } else neighbours.send(neighbours.up ?? neighbours.down[0], packet);
  run(100);
  expect([sender.isIn, other.isIn, other.heard.length]).toEqual([false, true, 1]);
  finish();
});

it.each([
  ["10.0.1.1", 65_536],
  ["10.0.1.1", 0],
  ["", 80],
])("lists no member at %j port %i, which the others could not dial", (ip, port) => {
  const request = new Reader(writePeer(new Writer().string("g"), { id: 0, name: "", ip, port }).finish());
  expect(() => new Groups(() => {}).join({ session: 1, number: 1 }, request, 0)).toThrow(/bad member/);
});

it("asks for a new view when a view's tokens run out", () => {
  const made = rig({ size: 2 });
  const { group, all, run } = made;
  const { number } = all[0].member.view;
  all[0].member.root.grants = 2 ** 21 - 1;
  all[1].release(take(made, all[1]), () => {});
  run(5);
  take(made, all[0]);
  expect(all[0].member.view.number).toBeGreaterThan(number);
  expect(group.holdings[1].token).toBeGreaterThan(group.holdings[0].token);
});

describe("a root that grants itself the floor unheard, and is dropped", () => {
  function play() {
    const made = rig({ size: 3 });
    const [root, other] = made.all;
    root.cut(60_000);
    take(made, root);
    // Its neighbour finds the connection broken before the root has heard of any trouble.
    root.pause(GROUP_LEASE_MS / 2);
    other.member.neighbours.accuse(root.member.self.id);
    made.group.play(other, 1);
    made.run(2 * GROUP_LEASE_MS);
    return made.finish();
  }

  it("is outwaited by the next root", () => {
    expect(play()).toBe(2);
  });

  it("makes the checker find two holders if it is not", () => {
    const bug = vi.spyOn(Root.prototype, "isInDoubt").mockReturnValue(false);
    onTestFinished(() => bug.mockRestore());
    expect(play).toThrow(/two holders/);
  });
});

it("has checkers that find a floor which is never passed on, and messages that differ, repeat or go missing", () => {
  const bug = vi.spyOn(Root.prototype, "passOn").mockReturnValue(undefined);
  onTestFinished(() => bug.mockRestore());
  const { group, all } = rig({ size: 2 });
  group.play(all[1], 1);
  expect(() => group.settle(3000)).toThrow(/not served/);

  const [first, second] = [1, 2].map((serial) => ({ from: 1, serial, position: serial, hasFloor: false }));
  const check =
    (sent, ...transcripts) =>
    () =>
      checkTranscripts(transcripts.map((heard, index) => ({ id: index + 1, heard, sent: index ? [] : sent })));
  expect(check([false, false], [first, second], [first, second])).not.toThrow();
  expect(check([false, false], [first, second], [first])).toThrow(/agreement/);
  expect(check([false, false], [first, first])).toThrow(/sender's order/);
  expect(check([false, false], [first])).toThrow(/was lost/);
  expect(check([true], [first])).toThrow(/after its release/);
});
