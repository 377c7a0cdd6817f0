// Shows the hosts, with their LANs, warnings and fault buttons.
import type { ConsoleView, HostView, LinkView } from "../overview/view.js";
import { type Child, html, quiet, render } from "./dom.js";
import { count, list, visible } from "./words.js";

const STATES = { up: "up", joining: "joining", down: "down", stopped: "fail-stopped" } as const;
const TONES = { up: "good", joining: "warn", impaired: "warn", down: "bad", stopped: "bad" } as const;

/** The cable from a host to one LAN, with its piece of that LAN. */
function cable(link: LinkView | undefined, side: "above" | "below"): Child {
  if (!link) return undefined;
  const state = html("b", {}, `LAN ${link.lan} ${link.state}`);
  const detail = html("span", { title: link.address }, link.problems.join("; ") || link.address);
  return html(
    "div",
    { class: `cable ${side} ${TONES[link.state]}`, "data-lan": link.lan },
    html("p", {}, state, detail),
  );
}

function buttons({ name, lans }: HostView): HTMLElement {
  const faults = [
    ...lans.map(({ lan }) => [`Cut LAN ${lan}`, `cut-lan ${lan}`, "Sends and hears nothing there"]),
    ["Lose 60%", "loss a 60%", "Drops that share of what arrives on LAN a"],
    ["Lie", "wrong-result", "Its replicas give wrong results"],
    ["Fail-stop", "corrupt-delivery", "Spoils its next delivery, so that the others stop it"],
    ["Heal", "heal", "Takes back cuts, loss and lies"],
  ];
  const button = ([label = "", words = "", title = ""]: string[]): HTMLElement =>
    html("button", { type: "button", title, "data-target": name, "data-fault": words }, label);
  return html("div", { class: "faults", role: "group", "aria-label": `Faults for ${name}` }, ...faults.map(button));
}

function card(view: ConsoleView, host: HostView): HTMLElement {
  const { name, state, position, checksum, replicas } = host;
  const fact = (term: string, value: string): HTMLElement[] => [html("dt", {}, term), html("dd", {}, value)];
  const title = html(
    "h3",
    {},
    html("span", {}, name),
    html("span", { class: `chip ${TONES[state]}` }, STATES[state]),
    name === view.sequencer && html("span", { class: "chip role" }, "sequencer"),
    !host.votes && html("span", { class: "chip" }, "observer"),
  );
  const facts = html(
    "dl",
    {},
    ...fact("Position", position === null ? "–" : count(position)),
    ...fact("Checksum", checksum === null ? "–" : checksum.toString(16).padStart(8, "0")),
    ...fact("Replicas", replicas === null ? "–" : count(replicas)),
  );
  const box = html(
    "div",
    { class: `box ${TONES[state]}` },
    title,
    facts,
    view.mayInject && host.allowsFaults && buttons(host),
  );
  return html(
    "article",
    { class: "host", "data-host": name },
    cable(host.lans[0], "above"),
    box,
    cable(host.lans[1], "below"),
  );
}

function notices({ notices: all, noticesNeeded }: ConsoleView): HTMLElement[] {
  const rule = noticesNeeded === null ? "" : ` A host stops itself on ${noticesNeeded} notices.`;
  if (all.length === 0) return [quiet(`No failure notices: checksums agree at equal positions.${rule}`)];
  return [...new Set(all.map(({ to }) => to))].map((name) => {
    const against = all.filter(({ to }) => to === name);
    const position = count(Math.min(...against.map((notice) => notice.position)));
    const accusers = list(against.map(({ from }) => from));
    return html(
      "p",
      { class: "bad" },
      `Failure notices against ${name} from ${accusers}: it differs at position ${position}.${rule}`,
    );
  });
}

export function showHosts(view: ConsoleView): void {
  render("hosts", ...view.hosts.map((host) => card(view, host)));
  const warnings = view.hosts.flatMap((host) => host.warnings);
  render(
    "warnings",
    ...warnings.map(({ level, text }) => html("p", { class: level === "fault" ? "bad" : "warn" }, visible(text))),
  );
  render("notices", ...notices(view));
}

/** The cluster's state in one sentence, worst news first. */
export function verdictOf({ hosts, sequencer }: ConsoleView): { tone: string; text: string } {
  if (sequencer === null) return { tone: "bad", text: "There is no sequencer, so calls wait or are refused" };
  const troubles = hosts.flatMap(({ name, state, lans, warnings }) =>
    state === "up"
      ? [
          ...lans.filter((link) => link.state !== "up").map((link) => `${name} is ${link.state} on LAN ${link.lan}`),
          ...(warnings.length > 0 ? [`${name} has a warning`] : []),
        ]
      : [`${name} is ${STATES[state]}`],
  );
  if (troubles.length === 0) return { tone: "good", text: "Every host and link is up" };
  const more = troubles.length > 3 ? [`${troubles.length - 3} more`] : [];
  return { tone: "warn", text: `Serving, but ${list([...troubles.slice(0, 3), ...more])}` };
}
