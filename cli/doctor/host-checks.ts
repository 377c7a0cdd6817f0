// Finds what is wrong with each host, taken alone.

import { type ClusterConfig, LAN_NAMES } from "../../core/cluster.js";
import { MiB } from "../../core/limits.js";
import { STALL_ADVICE } from "../../kernel/shell/disk/disk-health.js";
import { BUFFER_BYTES } from "../../lan/sockets/sockets.js";
import type { Examination, HostResult } from "./examine.js";
import { type Check, type Finding, listed } from "./finding.js";

const LEAST_FREE_BYTES = 64 * MiB;
const AMPLE_FREE_BYTES = 1024 * MiB;
const SLOW_SYNC_MS = 50;

type Note = Omit<Finding, "hosts">;

const fault = (check: Check, problem: string, mend: string): Note => ({ level: "fault", check, problem, mend });
const warning: typeof fault = (check, problem, mend) => ({ level: "warning", check, problem, mend });

export function hostFindings({ config, results }: Examination): Finding[] {
  const isKeyAccepted = results.some(({ report }) => report);
  return results.flatMap((result) => {
    const own = result.report?.warnings ?? [];
    // A host that knows its disk to be out says so better than a test of the disk can.
    const isDiskOut = own.some(({ level, check }) => level === "fault" && check === "disk");
    const notes = [
      ...reach(result, isKeyAccepted),
      ...own,
      ...kernel(result),
      ...machine(result, config),
      ...(isDiskOut ? [] : disk(result)),
    ];
    return notes.map((note) => ({ ...note, hosts: [result.host.name] }));
  });
}

function* reach({ host: { name, addresses }, errors, report }: HostResult, isKeyAccepted: boolean): Generator<Note> {
  if (report) {
    for (const [lan, error] of errors.entries()) {
      if (!error) continue;
      const problem = `This machine cannot connect to ${name} on LAN ${LAN_NAMES[lan]}: ${error.message}.`;
      const mend = `If clients here are to use that LAN, check the route, and open TCP ${addresses[lan]?.port} on ${name}.`;
      yield { level: "warning", check: "reach", lan: LAN_NAMES[lan], problem, mend };
    }
  } else if (errors.some((error) => error?.code === "BAD_KEY")) {
    const mend = isKeyAccepted
      ? `Other hosts accept them. Copy cluster.key and client.key from one of those to ${name}, and restart its kernel.`
      : "No host accepts them. Copy the keys to this machine from the folder that `idps init` wrote for this cluster.";
    yield fault("key", `${name} refuses the keys of this machine.`, mend);
  } else {
    const why = errors.map((error) => error?.message).join("; ");
    const ports = listed(addresses.map(({ port }) => String(port)));
    const mend = why.includes("no kernel listening")
      ? `Start its kernel; if that stops again, its log says why (journalctl -u idps). To test the LANs with no kernel, run there: idps doctor --stand-in ${name}`
      : `Check that the machine is on and has these addresses, that it runs this release of idps, and that its firewall lets in TCP ${ports}.`;
    yield fault("reach", `${name} cannot be examined: ${why}.`, mend);
  }
}

function* kernel({ host: { name }, report }: HostResult): Generator<Note> {
  if (!report) return;
  if (report.stale.length > 0) {
    const problem = `${listed(report.stale)} changed on the disk of ${name} after it started.`;
    const mend = "Undo the change, or if it is meant, restart its kernel.";
    yield warning("config", problem, mend);
  }
  if (report.overflows > 0) {
    const problem = `${name} has lost ${report.overflows} datagrams to full receive buffers since it started.`;
    const mend = "They were sent again. If the number keeps growing, give the kernel a core of its own.";
    yield warning("buffer", problem, mend);
  }
  if (report.kernel?.sequencer === null) {
    const mend = "Mend the other faults. A quorum must hear each other, and a first start needs every voter.";
    yield fault("kernel", `${name} knows no sequencer, and refuses calls.`, mend);
  } else if (report.kernel?.state === "joining") {
    const mend = "Let it catch up before you stop another host: idps doctor --wait 60";
    yield fault("kernel", `${name} is still joining.`, mend);
  }
}

function* machine({ host: { name, addresses }, machine }: HostResult, { mtu }: ClusterConfig): Generator<Note> {
  if (!machine) return;
  for (const mend of machine.fileErrors) {
    yield fault("config", `A kernel cannot start from the files on ${name}.`, mend);
  }
  for (const [index, port] of machine.interfaces.entries()) {
    const lan = LAN_NAMES[index];
    if (!port) {
      const problem = `${name} has no working interface with the address ${addresses[index]?.ip}.`;
      const mend = "Check its cable and `ip address`, or correct the address in the cluster's file.";
      yield { level: "fault", check: "interface", lan, problem, mend };
    } else if (port.mtu !== null && port.mtu < mtu) {
      const problem = `${port.name} on ${name} has an MTU of ${port.mtu}, below the cluster's ${mtu}.`;
      const mend = `Run there: ip link set ${port.name} mtu ${mtu}. Or set mtu = ${port.mtu} on all hosts.`;
      yield { level: "fault", check: "mtu", lan, problem, mend };
    }
  }
  if (machine.receiveBufferBytes !== null && machine.receiveBufferBytes < BUFFER_BYTES) {
    const problem = `${name} is granted ${machine.receiveBufferBytes} bytes of receive buffer, so peers send to it slowly.`;
    const mend = `Set net.core.rmem_max and net.core.wmem_max to ${BUFFER_BYTES} in /etc/sysctl.d, and restart its kernel.`;
    yield warning("buffer", problem, mend);
  }
}

function* disk({ host: { name }, machine }: HostResult): Generator<Note> {
  const facts = machine?.disk;
  if (!facts) return;
  const where = `${facts.path} on ${name}`;
  if ("error" in facts) {
    const mend = "Give the folder to the user who runs the kernel, on a disk that is writable and has room.";
    yield fault("disk", `${where} cannot be written: ${facts.error}.`, mend);
    return;
  }
  if ("stalledMs" in facts) {
    const problem = `${where} has stalled: a test write did not end within ${facts.stalledMs / 1000} s.`;
    yield fault("disk", problem, STALL_ADVICE);
    return;
  }
  if (facts.freeBytes < AMPLE_FREE_BYTES) {
    const level = facts.freeBytes < LEAST_FREE_BYTES ? "fault" : "warning";
    const problem = `${where} has ${Math.floor(facts.freeBytes / MiB)} MiB free.`;
    yield { level, check: "disk", problem, mend: "Make room: a host does not serve while its disk is full." };
  }
  if (facts.isInMemory) {
    const problem = `${where} is in memory (tmpfs), and will not survive a power loss.`;
    yield warning("disk", problem, "Stop the kernel, and move the cluster's folder to a disk.");
  }
  if (facts.syncMs > SLOW_SYNC_MS) {
    const problem = `${where} takes ${Math.round(facts.syncMs)} ms to sync, and calls wait for that.`;
    yield warning("disk", problem, "Use a local SSD that nothing else keeps busy.");
  }
}
