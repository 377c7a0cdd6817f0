import { expect, it } from "vitest";
import { aesSuite } from "../../lan/frames/seal.js";
import { FULL_ROUNDS, Prober, ROUNDS } from "../../lan/health/prober.js";

const HOSTS = [1, 2].map((id) => ({ id, name: `h${id}`, addresses: [{ ip: `127.0.1.${id}`, port: 7402 }] }));

function party(index: number, { key = 1, exam = 1 } = {}) {
  const sent: { to: string; datagram: Buffer }[] = [];
  const prober = new Prober({
    config: { mode: "broadcast", mtu: 1500 },
    self: HOSTS[index],
    peers: [HOSTS[1 - index]],
    exam: Buffer.alloc(8, exam),
    boot: Buffer.alloc(16, index),
    suite: aesSuite(Buffer.alloc(32, key), "probe"),
    wire: {
      send: (_lan, { ip }, datagram) => sent.push({ to: ip, datagram }),
      sendGroup: (_lan, datagram) => sent.push({ to: "group", datagram }),
    },
  });
  return { prober, sent };
}

function probing() {
  const sender = party(0);
  for (let round = 0; round <= ROUNDS; round++) expect(sender.prober.sendRound(0)).toBe(round < ROUNDS);
  return sender;
}

it("counts and echoes each probe once, and times the echo", () => {
  const [one, two] = [probing(), party(1)];
  expect(Math.max(...one.sent.map(({ datagram }) => datagram.length))).toBe(1500 - 28);
  for (const { datagram } of [...one.sent, ...one.sent]) two.prober.receive(1, 0, datagram);
  expect(two.prober.heard()).toMatchObject([{ from: 1, small: ROUNDS, full: FULL_ROUNDS, group: ROUNDS }]);
  expect(two.sent.map(({ to }) => to)).toEqual(Array(ROUNDS).fill("127.0.1.1"));
  for (const { datagram } of two.sent) one.prober.receive(3, 0, datagram);
  expect(one.prober.heard()).toMatchObject([{ from: 2, small: 0, roundTripMs: 3 }]);
});

it.each<[string, object, (datagram: Buffer) => Buffer]>([
  ["under another key", { key: 2 }, (datagram) => datagram],
  ["of another examination", { exam: 2 }, (datagram) => datagram],
  ["that are cut short", {}, (datagram) => datagram.subarray(0, 20)],
  ["that are altered", {}, (datagram) => Buffer.concat([datagram, Buffer.of(0)])],
])("neither counts nor answers probes %s", (_, settings, spoil) => {
  const { prober, sent } = party(1, settings);
  for (const { datagram } of probing().sent) prober.receive(1, 0, spoil(datagram));
  expect(prober.heard()).toMatchObject([{ small: 0, full: 0, group: 0 }]);
  expect(sent).toEqual([]);
});
