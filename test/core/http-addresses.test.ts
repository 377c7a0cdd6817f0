import { expect, test } from "vitest";
import { httpAddresses } from "../../core/config/http.js";
import { parseConfig } from "../../core/config/load.js";

function addresses(hosts: readonly string[], http = ""): string[] {
  const lans = [7400, 7401].map((port) => `[[lans]]\nport = ${port}\ngroup = "239.1.1.1"`);
  const tables = hosts.map(
    (host, index) => `[[hosts]]\nid = ${index + 1}\nname = "h${index}"\naddresses = ${JSON.stringify(host.split(" "))}`,
  );
  const config = parseConfig(['id = "0123456789abcdef"', http, ...lans, ...tables].join("\n"), "cluster.toml");
  return config.hosts.flatMap((host) => httpAddresses(config, host).map(({ ip, port }) => `${ip}:${port}`));
}

const REAL = ["10.0.1.1:7402 10.0.2.1:7403", "10.0.1.2:7402 10.0.2.2:7403"];

test.each([
  ["local hosts", ["127.0.0.1:7402 127.0.0.1:7403", "127.0.0.1:7405 127.0.0.1:7406"], "127.0.0.1:7404 127.0.0.1:7407"],
  [
    "loopback aliases",
    ["127.0.1.1:7402 127.0.2.1:7403", "127.0.1.2:7402 127.0.2.2:7403"],
    "127.0.1.1:7404 127.0.1.2:7404",
  ],
  ["packed ports", ["127.0.0.1:7402 127.0.0.1:7403", "127.0.0.1:7404 127.0.0.1:7405"], "127.0.0.1:7406 127.0.0.1:7407"],
  ["real hosts", REAL, "127.0.0.1:7404 127.0.0.1:7405"],
])("HTTP is on loopback and collides with nothing for %s", (_name, hosts, expected) => {
  expect(addresses(hosts).join(" ")).toBe(expected);
});

test("[http] moves it to other addresses", () => {
  expect(addresses(REAL, '[http]\nlisten = "lans"')).toEqual([
    "10.0.1.1:7404",
    "10.0.2.1:7404",
    "10.0.1.2:7404",
    "10.0.2.2:7404",
  ]);
  expect(addresses(REAL, '[http]\nlisten = "all"\nport = 8080')).toEqual(["0.0.0.0:8080", "0.0.0.0:8080"]);
});

test("a mistake in [http] is refused with its line", () => {
  expect(() => addresses(REAL, '[http]\nlistn = "lans"')).toThrow(':3: unknown key "listn". Did you mean listen?');
  expect(() => addresses(REAL, '[http]\ntls_cert = "a.crt"')).toThrow(":3: tls_cert and tls_key go together");
});
