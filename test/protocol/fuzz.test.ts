import { expect, test } from "vitest";
import { deployPayload } from "../../dist/client/admin/deploy.js";
import { Writer } from "../../dist/core/bytes.js";
import { Malformed } from "../../dist/core/errors.js";
import { Random } from "../../dist/core/random.js";
import { encodeValue } from "../../dist/core/values/index.js";
import { callBody, objectAddress } from "../../dist/objects/call-format.js";
import { ToKernel } from "../../dist/protocol/packets.js";
import { Op } from "../../dist/protocol/requests.js";
import { mutate } from "../support/mutate.js";
import { bundle, cluster, QUICK_PACE, settle } from "../support/world.js";

test.each([false, true])("fuzzed client packets (cluster key: %s) stop no host", (privileged) => {
  const { world } = cluster({ pace: QUICK_PACE });
  const random = new Random(1);
  const { kernel } = world.sequencer;
  const answers = [];
  const link = { privileged, send: (packet) => answers.push(packet), close() {} };
  const newest = () => [...kernel.ledger.sessions.all.values()].at(-1);
  const code = deployPayload(bundle("export class Other extends ReplicatedObject { read() {} }"));
  const request = (op, payload) =>
    new Writer()
      .u8(ToKernel.requests)
      .uint(session.id)
      .uint(session.last)
      .uint(0)
      .uint(session.last + 1)
      .u8(op)
      .bytes(payload);
  const samples = [
    () =>
      request(
        Op.call,
        Buffer.concat([
          objectAddress(random.pick(["Register", "Other"]), "r"),
          callBody("read", [new Map([[1, [2n]]])]),
        ]),
      ),
    () =>
      request(
        Op.call,
        mutate(random, Buffer.concat([objectAddress("Register", "r"), callBody("write", [{ a: "b" }])])),
      ),
    () => request(Op.deploy, mutate(random, code)),
    () => request(random.below(22), random.bytes(random.below(9))),
    () =>
      new Writer()
        .u8(ToKernel.admin)
        .uint(1)
        .raw(encodeValue({ op: "status" }, "request")),
    () =>
      new Writer()
        .u8(ToKernel.admin)
        .uint(1)
        .raw(encodeValue({ op: "backup-page", position: 1, first: 2 }, "request")),
  ];
  kernel.gateway.connect(link);
  let session = newest();
  let refused = 0;
  for (let round = 0; round < 3000; round++) {
    // A fuzzed packet can use up a session's numbers.
    if (round % 20 === 0) {
      kernel.gateway.receive(link, new Writer().u8(ToKernel.open).uint(round).finish());
      world.run(5);
      session = newest();
    }
    const packet = random.pick(samples)().finish();
    try {
      kernel.gateway.receive(link, random.chance(0.5) ? mutate(random, packet) : packet);
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      refused++;
    }
    world.run(1);
  }
  expect(refused).toBeGreaterThan(300);
  expect(answers.length).toBeGreaterThan(500);
  expect(world.result(world.client().call("Journal", "j", "append", "", 2))).toBe(1);
  if (!privileged) {
    settle(world);
    expect(kernel.ledger.directory.codes.size).toBe(1);
  }
  expect(world.hosts.filter((host) => host.kernel)).toHaveLength(3);
});
