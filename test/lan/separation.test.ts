import { expect, it } from "vitest";
import { separationWarnings } from "../../lan/sockets/interfaces.js";

const on = (name: string, address: string, netmask = "255.255.255.0") => ({ name, address, netmask });
const [A, B, NEAR] = ["10.0.1.1", "10.0.2.1", "10.0.1.200"];
const HALF = "255.255.255.128";

it.each([
  ["are on one interface, x0", [A, B], [on("x0", A), on("x0", B)]],
  ["are on one interface, x0", [A, B], [on("x0", A), on("x0:1", B)]],
  ["are on one subnet", [A, NEAR], [on("x0", A), on("x1", NEAR)]],
  ["are on one subnet", [A, B], [on("x0", A), on("x1", B, "255.255.0.0")]],
  ["are on one subnet", [A, NEAR], [on("x0", A)]],
  ["seem to be on one subnet", [A, NEAR], []],
  ["seem to be on one subnet", [A, B], [on("x0", "10.0.9.9", "255.255.0.0")]],
  [undefined, [A, B], [on("x0", A), on("x1", B)]],
  [undefined, [A, B], []],
  [undefined, [A, NEAR], [on("x0", A, HALF), on("x1", NEAR, HALF)]],
  [undefined, [A, NEAR], [on("x0", "10.0.1.9", HALF)]],
  [undefined, [A], [on("x0", A)]],
  [undefined, ["127.0.0.1", "127.0.0.1"], [on("lo", "127.0.0.1", "255.0.0.0")]],
  [undefined, ["127.0.1.1", "127.0.2.1"], [on("lo", "127.0.0.1", "255.0.0.0")]],
])("says %j of %j on %j", (words, ips, subnets) => {
  const warnings = separationWarnings({ name: "h", addresses: ips.map((ip) => ({ ip, port: 1 })) }, subnets);
  expect(warnings.map(({ problem }) => problem)).toEqual(words ? [expect.stringContaining(`) ${words}, so`)] : []);
});
