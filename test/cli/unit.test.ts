import { expect, it } from "vitest";
import { type Unit, unitText } from "../../cli/commands/unit.js";

const UNIT: Unit = {
  host: "a",
  user: "idps",
  node: "/usr/bin/node",
  main: "/opt/idps/main.js",
  config: "/srv/cluster.toml",
  data: "/srv/data",
  hasLowPort: false,
};
const lines = (changes: Partial<Unit>) => unitText({ ...UNIT, ...changes }).split("\n");

it("restarts without limit, and does not wait for every interface", () => {
  const policy = ["Restart=always", "RestartPreventExitStatus=78", "StartLimitIntervalSec=0", "After=network.target"];
  expect(lines({})).toEqual(expect.arrayContaining([...policy, "ProtectHome=yes", "CapabilityBoundingSet="]));
});

it("quotes paths, and hides none that the kernel needs", () => {
  expect(lines({ host: "制御", config: "/home/x/50% done/c.toml", data: "/home/x/50% done/data" })).toEqual(
    expect.arrayContaining([
      'ExecStart=/usr/bin/node /opt/idps/main.js kernel --config "/home/x/50%% done/c.toml" --host "制御"',
      'ReadWritePaths="/home/x/50%% done/data"',
      "ProtectHome=read-only",
    ]),
  );
  expect(lines({ hasLowPort: true })).toContain("AmbientCapabilities=CAP_NET_BIND_SERVICE");
  expect(() => lines({ config: "/srv\nUser=root" })).toThrow("a unit cannot name");
});
