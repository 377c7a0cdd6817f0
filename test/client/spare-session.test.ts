import { expect, it } from "vitest";
import { ClientSession } from "../../client/session/client-session.js";
import { Reader } from "../../core/bytes.js";
import { TIMINGS } from "../../core/cluster.js";
import {
  CLIENT_PROTOCOL_VERSION,
  finishPacket,
  PacketSplitter,
  startPacket,
  statePacket,
  ToClient,
  ToKernel,
} from "../../protocol/packets.js";

it("closes the spare session of a client that moved to the sequencer while it connected", () => {
  const hosts = [1, 2].map((id) => ({ id, name: `h${id}`, role: "voter", addresses: [{ ip: "127.0.0.1", port: id }] }));
  const unwrap = (packet, take) => new PacketSplitter().push(packet, take);
  const kernels = new Map();
  const sent = [];
  const session = new ClientSession({
    config: { hosts, timing: TIMINGS.fast, locks: [], leaseMs: 5000, sessionMs: 30_000 },
    leaseMs: 5000,
    nowMs: () => 0,
    token: () => 7,
    wake() {},
    dial({ port }, _lan, events) {
      kernels.set(port, events);
      return { send: (packet) => unwrap(packet, (body) => sent.push([port, body[0], new Reader(body, 1).uint()])) };
    },
  });
  const say = (host, packet) => {
    unwrap(packet, kernels.get(host).onPacket);
    session.flush();
  };
  const opened = (session) => finishPacket(startPacket(ToClient.opened).uint(7).uint(session));
  const state = {
    version: CLIENT_PROTOCOL_VERSION,
    sequencer: 2,
    term: 1,
    serving: true,
    members: hosts,
    lockRules: 0,
  };
  session.tick();
  for (const host of [1, 2]) say(host, statePacket({ ...state, host }));
  say(2, opened(100));
  say(2, opened(100));
  say(1, opened(101));
  expect(session.id).toBe(100);
  expect(sent).toEqual([
    [1, ToKernel.open, 7],
    [2, ToKernel.open, 7],
    [1, ToKernel.close, 101],
  ]);
});
