// Shows the objects, and how their replicas voted.
import type { ConsoleView, ObjectView } from "../overview/view.js";
import { type Child, html, quiet, render, table } from "./dom.js";
import { count, visible } from "./words.js";

const TONES = { agrees: "good", outvoted: "bad", away: "warn" } as const;

function row({ name, replicas, validCount, calls, agreedCall, digest, diverged }: ObjectView): Child[] {
  const chips = replicas.map(({ host, vote }) =>
    html("span", { class: `chip ${TONES[vote]}` }, vote === "agrees" ? host : `${host} ${vote}`),
  );
  const good = replicas.filter(({ vote }) => vote === "agrees").length;
  const votes = diverged ? "they disagree" : `${good} good, ${validCount} needed`;
  return [
    html("span", { class: "name" }, visible(name)),
    html("span", { class: "chips" }, ...chips),
    html("span", { class: diverged || good < validCount ? "bad" : "" }, votes),
    count(calls),
    digest ? html("span", {}, html("code", {}, digest), ` at call ${count(agreedCall)}`) : "not yet",
  ];
}

export function showObjects({ objects, objectCount }: ConsoleView): void {
  const hidden = objectCount - objects.length;
  render(
    "objects",
    objects.length > 0 && table(["Object", "Replicas", "Votes", "Calls", "Agreed state"], objects.map(row)),
    objectCount === 0 && quiet("There are none yet. An object is made by its first call."),
    hidden > 0 && quiet(`And ${count(hidden)} more, which `, html("code", {}, "idps objects"), " lists."),
  );
}
