// Prints a table of the hosts, with notes on what is wrong.
import type { ClusterStatus, HostStatus } from "../../client/admin/status.js";
import { LAN_NAMES } from "../../core/cluster.js";
import type { LinkState } from "../../lan/types.js";
import type { CliCommand } from "../common/command.js";
import { braces, columns, print, say } from "../common/output.js";

export function register(program: CliCommand): void {
  program
    .command("status")
    .description("show every host and LAN; needs no quorum")
    .option("--json", "print all that the hosts report, as JSON")
    .timeout("how long each host has to answer (default: 1)")
    .examples("idps status", "idps status --json | jq -r .sequencer")
    .action(async ({ json, timeout }: { json?: boolean; timeout?: number }, command: CliCommand) => {
      const { clusterStatus } = await import("../../client/admin/status.js");
      const status = await clusterStatus(command.config(), { timeoutMs: timeout });
      if (json) print(JSON.stringify(status));
      else sayStatus(status);
    });
}

const LINK_TROUBLE: Readonly<Record<LinkState, string>> = {
  up: "is up",
  down: "is down",
  "small-frames-only": "loses large frames: check the MTU",
  "unicast-only": 'carries only unicast: check the switch and the firewall, or set mode = "unicast"',
};

function sayStatus(status: ClusterStatus): void {
  const notes = [
    ...quorumNotes(status),
    ...status.hosts.flatMap(hostNotes),
    ...status.hosts.flatMap(({ warnings }) => warnings.map(({ problem, mend }) => `${problem} ${mend}`)),
    ...linkNotes(status),
    ...outvotedNotes(status),
  ];
  say(headline(status), "", table(status), notes.length > 0 ? ["", ...notes] : []);
}

function headline({ sequencer, term, types, objects, hosts }: ClusterStatus): string {
  if (term === null && hosts.some((host) => host.waitsForDisk))
    return "No host serves: those that run wait for their disks.";
  if (term === null) return 'No host answers. Start each with "idps kernel --host NAME".';
  if (sequencer === null) return "No sequencer: calls are refused until a quorum of the voters hear each other.";
  const deployed = types.length === 0 ? "Nothing is deployed." : `Types: ${types.join(", ")}. Objects: ${objects}.`;
  return `Sequencer ${sequencer}, term ${term}. ${deployed}`;
}

function table({ hosts, sequencer }: ClusterStatus): string[] {
  const lans = LAN_NAMES.filter((lan) => hosts.some((host) => host.lans[lan]));
  const head = ["HOST", "ROLE", "STATE", "POSITION", "CHECKSUM", ...lans.map((lan) => `LAN ${lan}`), "REPLICAS"];
  const rows = hosts.map((host) => [
    host.name,
    host.name === sequencer ? "sequencer" : host.role,
    host.state,
    String(host.position ?? "-"),
    host.checksum?.toString(16).padStart(8, "0") ?? "-",
    ...lans.map((lan) => host.lans[lan] ?? "-"),
    String(host.replicas ?? "-"),
  ]);
  return columns(head, rows);
}

function quorumNotes({ quorums }: ClusterStatus): string[] {
  const shown = quorums?.slice(0, 10).map(braces) ?? [];
  return quorums
    ? [`Quorums: ${shown.join(" ")}${quorums.length > 10 ? ` and ${quorums.length - 10} more` : ""}.`]
    : [];
}

function hostNotes({ name, state, member, role, votes, error, leftLans }: HostStatus): string[] {
  if (member === false) return [`${name} is in the cluster's file, but is not a member. Is the file out of date?`];
  const notes = leftLans.map((lan) => `${name} has left LAN ${lan}, where other hosts find it bad.`);
  if (state === "stopped") notes.push(`${name} has fail-stopped. Its log says why; start it again to repair it.`);
  else if (error) notes.push(error);
  if (role === "voter" && !votes) notes.push(`${name} gets its vote once it has caught up.`);
  return notes;
}

function linkNotes({ badLinks }: ClusterStatus): string[] {
  const notes = badLinks.map(
    ({ from, to, lan, state }) => `LAN ${lan} between ${[from, to].sort().join(" and ")} ${LINK_TROUBLE[state]}.`,
  );
  return [...new Set(notes)].sort();
}

function outvotedNotes({ outvoted }: ClusterStatus): string[] {
  const latest = new Map(outvoted.map(({ object, host, position }) => [`${object} on ${host}`, position]));
  return [...latest].map(([replica, position]) => `The replica of ${replica} was outvoted at position ${position}.`);
}
