import { withEtcd } from "./etcd.js";
import { type Cell, withIdps } from "./idps.js";
import { type Effort, type Put, type Rate, rate, row, times, whole } from "./measure.js";
import { withNats } from "./nats.js";

const MiB = 1 << 20;

export async function throughput(effort: Effort): Promise<void> {
  row("", "in flight", "calls/s", "p50 ms", "p99 ms");
  const measure = async (label: string, put: Put, inFlight: number): Promise<number> => {
    const { perSecond, p50Ms, p99Ms }: Rate = await rate(put, inFlight, effort);
    row(label, String(inFlight), whole(perSecond), p50Ms.toFixed(2), p99Ms.toFixed(2));
    return perSecond;
  };
  const both = async (label: string, put: Put): Promise<{ many: number; one: number }> => ({
    many: await measure(label, put, 512),
    one: await measure(label, put, 1),
  });

  const etcd = await withEtcd([], async ({ leader, through }) =>
    through(await leader(), (put) => both("etcd, disk", put)),
  );
  const nats = await withNats((put) => both("NATS KV, memory", put));
  const memory = await withIdps({ durability: "memory" }, ({ put }) => both("idps, memory", put));
  const idps = await withIdps({}, async ({ hosts, client, put }) => {
    const plain = await both("idps, disk", put);
    const hot = await measure("idps, one hot object", () => put(0), 512);
    const setLoss = (rate: number): Promise<unknown> =>
      Promise.all(hosts.names.flatMap((name) => [0, 1].map((lan) => hosts.fault(name, { kind: "loss", lan, rate }))));
    await setLoss(0.01);
    const lossy = await measure("idps, 1% loss on both LANs", put, 512);
    await setLoss(0);
    const value = new Uint8Array(MiB).map((_, index) => index * 31);
    const large = await measure(
      "idps, 1 MiB values in 8 objects",
      (key) => client.object<Cell>("Cell", `large${key % 8}`).put(value),
      8,
    );
    return { ...plain, hot, lossy, large };
  });
  const ethernet = await withIdps({ mtu: 1500 }, ({ put }) => measure("idps, frames of 1,500 bytes", put, 512));

  console.log();
  row("512 in flight, to NATS", times(idps.many, nats.many));
  row("512 in flight, to etcd", times(idps.many, etcd.many));
  row("512 in flight, 1,500-byte frames, to NATS", times(ethernet, nats.many));
  row("one hot object, to 1,000 objects", times(idps.hot, idps.many));
  row("one in flight, to etcd", times(idps.one, etcd.one));
  row("one in flight in memory, to NATS", times(memory.one, nats.one));
  row("1% loss, to none", times(idps.lossy, idps.many));
  row("1 MiB values", `${((idps.large * MiB) / 1e6).toFixed(1)} MB/s`);
}
