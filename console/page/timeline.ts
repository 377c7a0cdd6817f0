import type { ConsoleView } from "../view.js";
import { html, show } from "./dom.js";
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
  show("timeline", ...items);
}
