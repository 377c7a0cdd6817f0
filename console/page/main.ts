// The console's page: it polls the kernel, and redraws each panel.
import type { ConsoleView } from "../overview/view.js";
import { fetchView, hasToken, inject, linkTo, NotAllowed, setToken, takeTokenFromLink } from "./api.js";
import { RateHistory, showCharts } from "./charts.js";
import { byId, type Child, html, render } from "./dom.js";
import { showHosts, verdictOf } from "./hosts.js";
import { showLocks } from "./locks.js";
import { showObjects } from "./objects.js";
import { clock, moment, visible } from "./words.js";

const POLL_MS = 1000;
const COMPLAINT_MS = 8000;

const history = new RateHistory();
let latest: ConsoleView | undefined;
let timer: number | undefined;
let isAsking = false;
let complaintUntilMs = 0;

function setNotice(...children: Child[]): void {
  render("notice", ...children);
  byId("notice").hidden = children.length === 0;
}

function setVerdict(tone: string, text: string): void {
  byId("verdict").className = tone;
  render("verdict", text);
}

function showTimeline({ incidents, timeMs: nowMs }: ConsoleView): void {
  const items = incidents.map(({ timeMs, level, text, seenBy }) =>
    html(
      "li",
      { class: level },
      html("time", {}, moment(timeMs, nowMs)),
      html("p", {}, visible(text), " ", html("span", { class: "quiet" }, `(seen by ${seenBy.toSorted().join(", ")})`)),
    ),
  );
  render("timeline", ...items);
}

function showView(view: ConsoleView): void {
  latest = view;
  history.add(view);
  byId("login").hidden = true;
  Object.assign(byId("main"), { hidden: false, className: "" });
  if (performance.now() > complaintUntilMs) setNotice();
  const { tone, text } = verdictOf(view);
  setVerdict(tone, text);
  render("served", `${view.term === null ? "" : `Term ${view.term} · `}served by ${view.self} · ${clock(view.timeMs)}`);
  showHosts(view);
  showCharts(history.points, view.timeMs);
  showObjects(view);
  showLocks(view);
  showTimeline(view);
}

function showLoss(): void {
  const others = (latest?.hosts ?? []).flatMap(({ name, state, origin }) =>
    origin && name !== latest?.self && state === "up" ? [html("a", { href: linkTo(origin) }, name)] : [],
  );
  byId("main").className = "stale";
  setVerdict("", "The cluster's state is unknown");
  setNotice(
    html("b", {}, `The kernel of ${latest?.self ?? "this host"} does not answer.`),
    latest && ` What you see is from ${clock(latest.timeMs)}.`,
    " This page goes on by itself when it is back.",
    others.length > 0 && html("span", {}, " The others may be well. Try the console of", ...others),
  );
}

function showLogin(): void {
  render("refused", hasToken() && "That token is not this cluster's.");
  byId("login").hidden = false;
  byId("main").hidden = true;
  setVerdict("", "");
  setNotice();
}

/** A page that nobody looks at asks nothing. */
async function refresh(): Promise<void> {
  clearTimeout(timer);
  if (isAsking || document.hidden) return;
  if (!hasToken()) return showLogin();
  isAsking = true;
  const view = await fetchView().catch((error: unknown) => (error instanceof NotAllowed ? "refused" : "lost"));
  isAsking = false;
  if (view === "refused") return showLogin();
  timer = setTimeout(refresh, POLL_MS);
  if (view === "lost") showLoss();
  else showView(view);
}

function start(): void {
  takeTokenFromLink();
  void refresh();
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken((byId("token") as HTMLInputElement).value);
  void refresh();
});
byId("hosts").addEventListener("click", ({ target: clicked }) => {
  const { target, fault } = clicked instanceof HTMLElement ? clicked.dataset : ({} as DOMStringMap);
  if (!target || !fault) return;
  inject(target, fault.split(" ")).then(refresh, (error: Error) => {
    complaintUntilMs = performance.now() + COMPLAINT_MS;
    setNotice(html("b", {}, `${target} did not confirm the fault. `), error.message);
  });
});
document.addEventListener("visibilitychange", refresh);
addEventListener("hashchange", start);
addEventListener("resize", () => latest && showCharts(history.points, latest.timeMs));
start();
