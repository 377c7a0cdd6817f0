import { expect, test } from "vitest";
import { OverviewCollector } from "../../console/overview/overview-collector.js";
import { Timeline } from "../../console/overview/timeline.js";

test("the timeline keeps the case of a host that is named a", () => {
  const timeline = new Timeline();
  const texts = ["a is up", "a deadlock was broken: x gave way", "injected a fault: cut-lan"];
  const incidents = texts.map((text, index) => ({ number: index + 1, ageMs: index, level: "info", text }));
  timeline.add("b", 1, incidents, 1000);
  expect(timeline.newestFirst.map(({ text }) => text)).toEqual([
    "a is up",
    "A deadlock was broken: x gave way",
    "A fault was injected: b is cut off one LAN",
  ]);
});

test("the first overview after a change of hosts has the new members", async () => {
  const host = (id) => ({ id, name: `h${id}`, addresses: [{ ip: "127.0.0.1", port: 3 * id }], links: {} });
  const members = [host(1), host(3)];
  const reports = {
    status: { state: "up", position: 1, members, outvoted: [], lans: {}, leftLans: [] },
    insight: { boot: 1, incidents: [], accused: [], latency: {} },
    objects: [],
    locks: [],
  };
  const config = { hosts: [host(1), host(2)], locks: [] };
  const collector = new OverviewCollector({ config }, host(1), { ask: async (_, op) => reports[op] });
  expect((await collector.overview()).hosts.map(({ name }) => name)).toEqual(["h1", "h3"]);
});
