import type { ConsoleView } from "../overview/view.js";
import { html, render } from "./dom.js";
import { moment, visible } from "./words.js";

export function showTimeline({ incidents, timeMs: nowMs }: ConsoleView): void {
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
