import { expect, it } from "vitest";
import { locksText } from "../../cli/commands/locks.js";
import { gatherLocks } from "../../client/admin/locks.js";
import { lockView } from "../../console/overview/rows.js";
import { IdpsError } from "../../core/errors.js";
import { mergeLocks, reportLocks, reportShares } from "../../locks/report.js";
import { Space } from "../../locks/table/model.js";
import { LockTable } from "../../locks/table/table.js";

const range = (length) => Array.from({ length }, (_, index) => index);
const ask = (table, name, mode = "exclusive") =>
  table.ask({ owner: table.open("lock", ""), resources: [table.resource(Space.lock + name)], mode, type: 1 });
const use = (name, token, client = 1) => ({ name, client, request: 1, place: client, token });
const hostWith = ({ table = new LockTable(), quorum = [], ring = [] }) => ({
  ...reportLocks(table),
  quorum: reportShares("quorum", quorum, (client) => `c${client}`),
  ring: reportShares("ring", ring, (client) => `c${client}`),
});

it("counts the holders and claims that it has no room for", () => {
  const table = new LockTable();
  for (const _ of range(25)) ask(table, "doc", "shared");
  for (const _ of range(23)) table.claim(table.open("transaction", ""), [table.resource("lpress")], "exclusive");
  const report = mergeLocks([hostWith({ table })]);
  expect(locksText(report).join("\n")).toMatch(/^doc +holds .* 5 more$[\s\S]*^press +claims .* 3 more$/m);
  const [doc, press] = report.locks.map(lockView);
  expect([doc.holders.at(-1), press.claims.at(-1)]).toEqual(["5 more", "3 more"]);
});

it("counts all of very many locks, and lists those that are waited for with their waits", () => {
  const table = new LockTable();
  const many = (prefix) => range(2100).map((index) => `${prefix}${index}`);
  for (const name of [...many("o"), "hot", "hot"]) ask(table, name);
  const uses = (prefix) => [...many(prefix).map((name) => use(name, 1)), use(`${prefix}2099`, 0, 2)];
  const { locks, count, waits } = mergeLocks([
    hostWith({ table, quorum: uses("q"), ring: uses("r") }),
    hostWith({ table, quorum: uses("q"), ring: uses("s") }),
  ]);
  expect(count).toBe(4 * 2100 + 1);
  expect(locks.filter(({ waiterCount }) => waiterCount).map(({ name }) => name)).toEqual([
    "hot",
    "q2099",
    "r2099",
    "s2099",
  ]);
  expect(waits).toHaveLength(4);
});

it("says when the list may be old or short, and outlasts a host that dies meanwhile", async () => {
  const answer = (name, sequencer) => ({
    host: { name },
    report: { name, state: "up", position: 1, sequencer, members: [{ name: "b", alive: true }] },
  });
  const warnings = async (answers, hasShares, dead = "") => {
    const ask = async ({ host }) => {
      if (host.name === dead) throw new IdpsError("UNAVAILABLE", "Lost.");
      return hostWith({});
    };
    return (await gatherLocks(answers, hasShares, ask)).warnings;
  };
  const answers = [answer("a", "b"), answer("b", "b"), { host: { name: "c" } }];
  expect(await warnings(answers, false, "a")).toEqual([]);
  expect(await warnings(answers, true, "a")).toEqual([expect.stringMatching(/^a, c did not answer/)]);
  expect(await warnings([answer("a", null)], false)).toEqual([expect.stringMatching(/^a hears no sequencer/)]);
});
