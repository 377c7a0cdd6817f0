// Chooses what the picture of a network, a plan or a set of processes shows.
import { IdpsError } from "../../core/errors.js";
import { MAX_HOSTS } from "../../core/limits.js";
import {
  type Availability,
  type Coterie,
  coterieOf,
  type Network,
  type Plan,
  type Processes,
} from "../../coterie/index.js";
import { MAX_PLANNED_HOSTS, MAX_SWITCHES } from "../../coterie/limits.js";
import { modelOf } from "../../coterie/network.js";
import { counted, downtime, percentWithError } from "./figures.js";
import { describeRule } from "./report.js";
import type { Picture, QuorumPanel } from "./svg.js";

function drawn(network: Network, panels: readonly QuorumPanel[]): Picture {
  const { nodes, hosts, up, edges } = modelOf(network);
  return {
    legend: "Circles are hosts and squares are switches, with the probability of being up. Dashed links can fail.",
    nodes: nodes.map((name, index) => ({ name, votes: index < hosts.length, note: String(up[index]) })),
    edges,
    panels,
  };
}

function panel(title: string, quorums: Coterie, figure?: Availability): QuorumPanel {
  if (!figure) return { title, quorums };
  const label = figure.estimate ? "Estimated availability" : "Availability";
  return { title: `${title}. ${label} ${percentWithError(figure)}, down ${downtime(figure)} a year`, quorums };
}

function givenPanel(label: string, network: Network, figure?: Availability): QuorumPanel {
  const canList = network.coterie !== undefined || Object.keys(network.hosts).length <= MAX_PLANNED_HOSTS;
  return panel(`${label}: ${describeRule(network)}`, canList ? coterieOf(network) : [], figure);
}

export function networkPicture(network: Network, figure?: Availability): Picture {
  return drawn(network, [givenPanel("Quorums", network, figure)]);
}

export function planPicture(network: Network, { coterie, before, after }: Plan): Picture {
  return drawn(network, [
    panel(`After: ${counted(coterie.length, "quorum")}`, coterie, after),
    givenPanel("Before", network, before),
  ]);
}

export function processPicture(processes: Processes, coteries: Readonly<Record<string, Coterie>>): Picture {
  const names = Object.keys(processes);
  const resources = [...new Set(Object.values(processes).flat())];
  if (names.length > MAX_HOSTS || resources.length > MAX_SWITCHES) {
    const most = `${MAX_HOSTS} processes and ${MAX_SWITCHES} resources`;
    throw new IdpsError("TOO_LARGE", `a picture has room for ${most}. Leave --svg out, or draw a part.`);
  }
  return {
    legend: "Circles are processes, and squares are the resources that they use.",
    nodes: [...names.map((name) => ({ name, votes: true })), ...resources.map((name) => ({ name, votes: false }))],
    edges: Object.values(processes).flatMap((used, from) =>
      used.map((resource) => ({ from, to: names.length + resources.indexOf(resource), up: 1 })),
    ),
    panels: Object.entries(coteries).map(([name, quorums]) =>
      panel(`${name}: ${counted(quorums.length, "quorum")}`, quorums),
    ),
  };
}
