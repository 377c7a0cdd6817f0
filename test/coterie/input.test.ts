import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { readNetwork, readProcesses, writeNetwork } from "../../dist/cli/coterie/files.js";
import { lookalikeNotes } from "../../dist/cli/coterie/report.js";
import {
  availability,
  checkCoterie,
  coterieOf,
  localMajority,
  majority,
  parseNetwork,
  parseProcesses,
  reassign,
  replace,
} from "../../dist/coterie/index.js";
import { scratchFolder } from "../support/cli.js";
import { alike, hostNames, ring } from "./networks.js";

const hosts = { north: 0.9, south: 0.8, east: 0.7 };
const refused = (message: RegExp, code = "BAD_INPUT") =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

function saved(name: string, content: string | Buffer): string {
  const path = join(scratchFolder(), name);
  writeFileSync(path, content);
  return path;
}

describe("refusals", () => {
  it.each<[unknown, RegExp]>([
    [{ hosts, coterie: [["north", "south"], ["east"]] }, /\["north", "south"\] and \["east"\] do not intersect/],
    [{ hosts, coterie: [["north", "soutj"]] }, /quorum 1 names "soutj".* mean "south"/],
    [{ hosts, coterie: [["constructor"]] }, /"constructor", which is no host/],
    [{ hosts, coterie: [["east", "east"]] }, /"east" twice/],
    [{ hosts, coterie: [[]] }, /quorum 1 is empty/],
    [{ hosts, coterie: [] }, /has no quorum/],
    [{ hosts, coterie: ["north"] }, /quorum 1 must be a list/],
    [{ hosts, switches: { hub: 1 }, links: [], coterie: [["hub"]] }, /"hub", which is no host\./],
    [{ hosts, switches: { hub: 1 } }, /links is missing/],
    [{ hosts, switches: { east: 1 }, links: [] }, /"east" is there twice/],
    [{ hosts, links: [["north", "zenith"]] }, /link 1 names "zenith".*"north", "south", "east"/],
    [{ hosts, links: [["north"]] }, /link 1 must be two names/],
    [{ hosts, links: [["east", "east"]] }, /to itself/],
    [{ hosts, links: [["north", "east", -0.1]] }, /link 1 must be a number from 0 to 1/],
    [{ hosts, lniks: [] }, /"lniks". Did you mean "links"/],
    [{ hosts, votes: { east: 1.5 } }, /votes of "east" must be a whole number/],
    [{ hosts: { a: 1 }, votes: { a: 0 } }, /no host has a vote/],
    [{ hosts, votes: {}, coterie: [["east"]] }, /not both/],
    [{ hosts: { a: 99.9 } }, /99.9% is 0.999/],
    [{ hosts: { a: "0.9" } }, /not the text "0.9"/],
    [{ hosts: { a: Number.NaN } }, /from 0 to 1/],
    [{ hosts: { a: 1, links: [] } }, /links is inside hosts/],
    [{ hosts: {} }, /hosts is empty/],
    [{}, /hosts is missing/],
    [null, /must be a table/],
  ])("refuses %j", (network, message) => {
    expect(() => parseNetwork(network)).toThrow(refused(message));
  });

  it("refuses what the other functions cannot take", () => {
    expect(() => parseProcesses({ proceses: {} })).toThrow(refused(/mean "processes"/));
    expect(() => localMajority({ p: [] })).toThrow(refused(/"p" uses no resource/));
    expect(() => replace(["a"], [["a"]], ["a"])).toThrow(refused(/every host/));
    expect(() =>
      checkCoterie(hostNames(100), [
        ["h1", "h99"],
        ["h99", "h40"],
        ["h40", "h2"],
      ]),
    ).toThrow(refused(/\["h1", "h99"\] and \["h2", "h40"\]/));
  });

  it.each<[string, () => unknown]>([
    ["a majority of 21", () => majority(hostNames(21))],
    ["reassigning 21", () => reassign(ring(21, 0.9), 2)],
    ["129 hosts", () => availability(ring(129, 0.9))],
    ["too many samples", () => availability(ring(30, 0.9), { samples: 1e14 })],
    ["a long list", () => checkCoterie(hostNames(30), Array(2001).fill(["h1"]))],
  ])("refuses %s as too large", (_, work) => {
    expect(work).toThrow(refused(/\. \w+/, "TOO_LARGE"));
  });

  it.each([
    ["n.json", `{"hosts": {"a": 1,\n"b": 1, "\\u0061": 0}}`, /n.json:2: "a" is there twice/],
    ["n.json", `{"hosts": {\n"a": 1,}}`, /not valid JSON.*no comma/],
    ["n.toml", "[hosts]\n“a” = 1", /n.toml:2: .*curly quotes/],
    ["n.toml", "[hosts]\na = 2", /n.toml: the probability of "a"/],
    ["n.toml", "\n", /is empty/],
  ])("refuses the file %s with %j", (name, text, message) => {
    expect(() => readNetwork(saved(name, text))).toThrow(refused(message));
  });
});

describe("files", () => {
  const json = `{"hosts": {"__proto__": 0.9, "制御": 0.8, "caf\u00e9": 1, "7": 0.5},
    "links": [["__proto__", "制御", 0.5], ["cafe\u0301", 7]], "votes": {"__proto__": 2}}`;
  const toml = `links = [["__proto__", "制御", 0.5], ["cafe\u0301", 7]]\nvotes.__proto__ = 2
    [hosts]\n__proto__ = 0.9\n"制御" = 0.8\n"caf\u00e9" = 1\n7 = 0.5\n`;

  it.each([json, toml])("reads any name, however the file was saved (%#)", (text) => {
    const windows = `\ufeff${text.replaceAll("\n", "\r\n")}`;
    for (const content of [text, windows, Buffer.from(windows, "utf16le"), Buffer.from(text, "utf16le").swap16()]) {
      const network = readNetwork(saved("network.txt", content));
      expect(coterieOf(network)).toContainEqual(["__proto__", "制御"]);
      expect(availability(network).availability).toBeCloseTo(0.9 * 0.8 * 0.5, 15);
    }
  });

  it.each(["out.json", "out.toml"])("reads back what it wrote to %s", (name) => {
    const network = parseNetwork(JSON.parse(json.replaceAll("制御", `\\"\\n\x7f`)));
    const path = saved(name, "");
    writeNetwork(path, network);
    expect(JSON.stringify(readNetwork(path))).toBe(JSON.stringify(network));
  });

  it("keeps a process named __proto__", () => {
    const processes = readProcesses(saved("p.json", `{"processes": {"__proto__": ["__proto__"]}}`));
    expect(JSON.stringify(localMajority(processes))).toBe(`{"__proto__":[["__proto__"]]}`);
  });

  it("points out resources whose names differ only by a slip", () => {
    const notes = lookalikeNotes({ p: ["crane", "oven"], q: ["Crane ", "oven", "oven2"] });
    expect(notes).toEqual([expect.stringContaining(`"crane" and "Crane "`)]);
  });

  it("links every host to every other unless there are links", () => {
    const three = alike(hostNames(3), 0.9);
    expect(availability({ hosts: three }).availability).toBeCloseTo(0.972, 15);
    expect(availability({ hosts: three, links: [] }).availability).toBe(0);
  });
});
