import { expect, it } from "vitest";
import { diagnose, diagnosisText } from "../../cli/doctor/diagnosis.js";
import type { Examination, HostResult } from "../../cli/doctor/examine.js";
import { TIMINGS } from "../../core/cluster.js";
import { parseConfig } from "../../core/config/load.js";
import { renderCluster } from "../../core/config/template.js";
import { IdpsError } from "../../core/errors.js";
import { FULL_ROUNDS, type ProbeCounts, ROUNDS } from "../../lan/health/prober.js";
import { type DoctorReport, type MachineFacts, settingsOf } from "../../protocol/doctor.js";

const config = parseConfig(
  renderCluster({
    id: "0123456789abcdef",
    mode: "broadcast",
    durability: "disk",
    timing: "fast",
    mtu: 1500,
    lans: [{ port: 7400, group: "239.1.1.1" }],
    hosts: ["a", "b", "c"].map((name, index) => {
      return {
        id: index + 1,
        name,
        addresses: [{ ip: `127.0.1.${index + 1}`, port: 7402 }],
        role: "voter",
        added: false,
      };
    }),
  }),
  "cluster.toml",
);
const KEYS = { cluster: "1", client: "2" };
const DISK = { path: "/data", freeBytes: 2 ** 40, syncMs: 1, isInMemory: false };

interface Trouble {
  readonly result?: Partial<HostResult>;
  readonly report?: Partial<DoctorReport>;
  readonly machine?: Partial<MachineFacts>;
  readonly heard?: Partial<ProbeCounts>;
}

/** A sound cluster, but for what is given for host c. */
function examination(trouble: Trouble): Examination {
  const results = config.hosts.map((host): HostResult => {
    const own = host.name === "c" ? trouble : {};
    const probed = [1, 2, 3].filter((id) => id !== host.id);
    const interfaces = [{ name: "eth0", mtu: 1500 }];
    const machine = { interfaces, receiveBufferBytes: 2 ** 23, disk: DISK, fileErrors: [], ...own.machine };
    const sound = { lan: 0, small: ROUNDS, full: FULL_ROUNDS, group: ROUNDS, roundTripMs: 1 };
    const report: DoctorReport = {
      id: host.id,
      release: "1.0.0",
      kernel: { state: "up", sequencer: "a" },
      machine,
      settings: settingsOf(config),
      keyPrints: KEYS,
      stale: [],
      overflows: 0,
      probed,
      heard: probed.map((from) => ({ from, ...sound, ...own.heard })),
      ...own.report,
    };
    return { host, errors: [undefined], report, machine, clock: { aheadMs: 9000, errorMs: 1 }, ...own.result };
  });
  return { config, keyPrints: KEYS, results };
}

const silent = (code: "BAD_KEY" | "UNAVAILABLE", why: string): Trouble => ({
  result: { report: undefined, errors: [new IdpsError(code, why)] },
});
const NOTHING = { small: 0, full: 0, group: 0, roundTripMs: null };

it("finds nothing in a sound cluster", () => {
  const diagnosis = diagnose(examination({}));
  expect(diagnosis).toMatchObject({ ok: true, findings: [] });
  expect(diagnosisText(diagnosis)).toMatch(/^Examined 3 of 3 hosts: no faults, no warnings\.\n.*\na +6 of 6 +0%/s);
});

it.each<[string, string, Trouble]>([
  ["fault reach", "--stand-in c", silent("UNAVAILABLE", "has no kernel listening")],
  ["fault reach", "lets in TCP 7402", silent("UNAVAILABLE", "does not answer")],
  ["fault key", "Other hosts accept them", silent("BAD_KEY", "")],
  ["fault key", "cluster.key from a to c", { report: { keyPrints: { ...KEYS, cluster: "3" } }, heard: NOTHING }],
  ["fault key", "client.key from a to c", { report: { keyPrints: { ...KEYS, client: "3" } } }],
  [
    "fault config",
    "timing is relaxed on c, but fast",
    { report: { settings: settingsOf({ ...config, timing: TIMINGS.relaxed }) } },
  ],
  ["warning config", "call_limit_ms is 9 on c", { report: { settings: settingsOf({ ...config, callLimitMs: 9 }) } }],
  ["warning config", "mtu changed on the disk", { report: { stale: ["mtu"] } }],
  ["fault config", "chmod 600", { machine: { fileErrors: ["Run: chmod 600"] } }],
  ["warning release", "2.0.0 on c", { report: { release: "2.0.0" } }],
  ["fault kernel", "still joining", { report: { kernel: { state: "joining", sequencer: "a" } } }],
  ["fault interface", "127.0.1.3", { machine: { interfaces: [null] } }],
  ["fault mtu", "ip link set eth0 mtu 1500", { machine: { interfaces: [{ name: "eth0", mtu: 1400 }] } }],
  ["fault mtu", "from a to c, from b to c", { heard: { full: 0 } }],
  ["fault link", "lets in UDP 7402", { heard: NOTHING }],
  ["fault broadcast", "UDP 7400", { heard: { group: 0 } }],
  ["fault loss", "90%", { heard: { small: 4, full: 0, group: 3 } }],
  ["warning loss", "5%", { heard: { small: 38 } }],
  ["warning delay", "40 ms", { heard: { roundTripMs: 40 } }],
  ["warning buffer", "rmem_max", { machine: { receiveBufferBytes: 425_984 } }],
  ["warning buffer", "7 datagrams", { report: { overflows: 7 } }],
  ["warning clock", "9.0 s behind", { result: { clock: { aheadMs: 0, errorMs: 1 } } }],
  ["fault disk", "1 MiB free", { machine: { disk: { ...DISK, freeBytes: 2 ** 20 } } }],
  ["fault disk", "permission denied", { machine: { disk: { path: "/data", error: "permission denied" } } }],
  ["fault disk", "within 3 s", { machine: { disk: { path: "/data", stalledMs: 3000 } } }],
  ["warning disk", "tmpfs", { machine: { disk: { ...DISK, isInMemory: true } } }],
  ["warning disk", "90 ms", { machine: { disk: { ...DISK, syncMs: 90 } } }],
])("gives one %s, which says %j", (kind, words, trouble) => {
  const diagnosis = diagnose(examination(trouble));
  const [level, check] = kind.split(" ");
  expect(diagnosis).toMatchObject({ ok: level === "warning", findings: [{ level, check, hosts: ["c"] }] });
  expect(diagnosisText(diagnosis)).toContain(words);
});

it("blames this machine for a key that only it has", () => {
  const { findings } = diagnose({ ...examination({}), keyPrints: { cluster: "3" } });
  expect(findings).toMatchObject([{ hosts: [], mend: "Copy cluster.key from a to this machine." }]);
});
