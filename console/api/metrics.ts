// One kernel's metrics for Prometheus. Labels name only hosts and LANs: objects, locks and topics are too many.
import { AggregatorRegistry } from "prom-client";
import { isReady } from "../../client/admin/status.js";
import { WARNING_CHECKS, WARNING_LEVELS } from "../../core/warning.js";
import { type ActivityReport, type HostReport, LATENCY_BOUNDS_MS } from "../../protocol/admin.js";

interface Sample {
  readonly value: number;
  readonly labels: Readonly<Record<string, string>>;
  readonly metricName?: string;
}

function family(type: string, name: string, help: string, samples: number | boolean | readonly Sample[]) {
  const values = typeof samples === "object" ? samples : [{ value: Number(samples), labels: {} }];
  return { type, name: `idps_${name}`, help, values, aggregator: "first" };
}

const gauge = family.bind(undefined, "gauge");
const counter = family.bind(undefined, "counter");
const flag = (holds: boolean, labels: Sample["labels"]): Sample => ({ value: Number(holds), labels });

function durations({ counts, sumMs }: ActivityReport["latency"]): Sample[] {
  const name = "idps_call_duration_seconds";
  let total = 0;
  const buckets = counts.map((count, index) => {
    const boundMs = LATENCY_BOUNDS_MS[index];
    total += count;
    return { metricName: `${name}_bucket`, labels: { le: boundMs ? String(boundMs / 1000) : "+Inf" }, value: total };
  });
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels: {}, value: sumMs / 1000 },
    { metricName: `${name}_count`, labels: {}, value: total },
  ];
}

/** `responses` counts HTTP responses by status. */
export async function renderMetrics(
  report: HostReport,
  activity: ActivityReport,
  responses: ReadonlyMap<number, number>,
): Promise<{ type: string; text: string }> {
  const peers = report.members.filter(({ id }) => id !== report.id);
  const lans = Object.entries(report.lans).map(([lan, state]) => flag(state === "up", { lan }));
  const heard = peers.map(({ name, alive }) => flag(alive, { peer: name }));
  const links = peers.flatMap((peer) =>
    Object.entries(peer.links).map(([lan, state]) => flag(state === "up", { peer: peer.name, lan })),
  );
  const statuses = [...responses].map(([code, value]) => ({ value, labels: { code: String(code) } }));
  const warnings = WARNING_CHECKS.flatMap((check) =>
    WARNING_LEVELS.map((level) => ({
      labels: { check, level },
      value: report.warnings?.filter((each) => each.check === check && each.level === level).length ?? 0,
    })),
  );
  const families = [
    gauge("host_info", "The name of this kernel's host.", [flag(true, { host: report.name })]),
    gauge("ready", "Whether this kernel has caught up and has a sequencer.", isReady(report)),
    gauge("sequencer", "Whether this host is the sequencer.", report.sequencer === report.name),
    gauge("term", "The term, which goes up with each election.", report.term),
    gauge("position", "The position of the last message delivered.", report.position),
    gauge("checkpoint_position", "The position of the last checkpoint.", report.checkpoint),
    gauge("log_bytes", "The size of the log.", report.logBytes),
    gauge("lan_up", "Whether this host is on the LAN.", lans),
    gauge("peer_up", "Whether this host hears the peer.", heard),
    gauge("link_up", "Whether the LAN carries every kind of frame from the peer.", links),
    gauge("warnings", "What this host finds wrong with itself.", warnings),
    gauge("accused_hosts", "Hosts that this one sends failure notices to.", activity.accused.length),
    gauge("objects", "Objects in the cluster.", report.objects),
    gauge("replicas", "Replicas running on this host.", report.replicas),
    gauge("sessions", "Client sessions in the cluster.", report.sessions),
    gauge("locks", "Names and objects in the lock table, which has no quorum or ring locks.", activity.locks),
    counter("calls_total", "Calls in the whole cluster that this kernel has delivered.", activity.calls),
    counter("deadlocks_total", "Deadlocks broken in the whole cluster.", activity.deadlocks),
    counter("outvoted_total", "Times that a replica on any host was outvoted.", report.outvotedCount),
    counter("http_responses_total", "Responses of this HTTP process.", statuses),
    family(
      "histogram",
      "call_duration_seconds",
      "How long sampled calls took through this kernel.",
      durations(activity.latency),
    ),
    ...Object.entries(report.counters).map(([name, value]) => {
      const words = name.split(/\W|(?=[A-Z])/).map((word) => word.toLowerCase());
      return counter(`${words.join("_")}_total`, `The kernel's count of ${words.join(" ")}.`, value);
    }),
  ];
  // The kernel does the counting, and this is prom-client's way to take values from another process.
  const registry = AggregatorRegistry.aggregate([families]);
  return { type: registry.contentType, text: await registry.metrics() };
}
