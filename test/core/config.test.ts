import { chmodSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, afterEach, describe, expect, it, vi } from "vitest";
import { initCluster } from "../../cli/common/new-cluster.js";
import { addHostToFile, removeHostFromFile } from "../../client/admin/config-file.js";
import { removeHost } from "../../client/admin/hosts.js";
import { TIMINGS } from "../../core/cluster.js";
import {
  dataDir,
  findHost,
  hasKey,
  keyPath,
  loadConfig,
  nextLocalHost,
  noticesProblem,
  parseHostSpec,
  readKey,
} from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { ruleFor, rulesChecksum } from "../../core/lock-rules.js";
import { decodeText, printable } from "../../core/text.js";

const root = mkdtempSync(join(tmpdir(), "idps-config-"));
const newDir = () => mkdtempSync(join(root, "c"));
afterAll(() => rmSync(root, { recursive: true }));
afterEach(() => vi.unstubAllEnvs());

const SAMPLE = `id = "0123456789abcdef"
mode = "multicast" # not [[hosts]]
[[lans]]
port = 7400
group = "239.1.1.1"
[[hosts]]
id = 1
name = "a"
addresses = ["127.0.1.1:7402"]
[[hosts]]
id = 2
name = "制御"
# by the door
addresses = [
  "127.0.1.2:7402",
]
role = "observer"
`;

function load(content: string | Buffer) {
  const path = join(newDir(), "cluster.toml");
  writeFileSync(path, content);
  return loadConfig(path);
}

function refusal(action: () => unknown): string {
  try {
    action();
  } catch (error) {
    if (error instanceof IdpsError) return `${error.code} ${error.message}`;
    throw error;
  }
  throw new Error("was accepted");
}

describe("text", () => {
  const windows = `\ufeff${SAMPLE.replaceAll("\n", "\r\n")}`;
  it.each([
    ["UTF-8", Buffer.from(windows)],
    ["UTF-16 LE", Buffer.from(windows, "utf16le")],
    ["UTF-16 BE", Buffer.from(windows, "utf16le").swap16()],
    ["UTF-16 without a mark", Buffer.from(SAMPLE, "utf16le")],
  ])("decodes %s", (_, bytes) => expect(decodeText(bytes, "f")).toBe(SAMPLE));

  it("names the line that cannot be decoded", () => {
    const latin1 = Buffer.from("a\r\nb\ncafé\n", "latin1");
    expect(refusal(() => decodeText(latin1, "f"))).toMatch(/^BAD_INPUT f:3: .*UTF-8/);
    expect(refusal(() => load(latin1))).toMatch(/^BAD_CONFIG .*:3: /);
    expect(refusal(() => decodeText(Buffer.from("a\n\ud800\n", "utf16le"), "f"))).toMatch(/f:2: .*UTF-16/);
  });

  it("escapes control characters and nothing else", () => {
    expect(printable("制御😀\x1b[2J\n\u202e")).toBe("制御😀\\u001b[2J\\n\\u202e");
  });
});

describe("loading", () => {
  it("fills in the defaults", () => {
    const loaded = load(SAMPLE);
    expect(loaded.config).toMatchObject({ durability: "disk", timing: TIMINGS.fast, mtu: 1500, callLimitMs: 5000 });
    expect(loaded.config).toMatchObject({ objectMemoryMiB: 1024, sessionMs: 30_000, failureNotices: undefined });
    const addresses = [{ ip: "127.0.1.1", port: 7402 }];
    expect(findHost(loaded.config, "a")).toEqual({ id: 1, name: "a", addresses, role: "voter", added: false });
    expect(dataDir(loaded, "a")).toBe(join(loaded.dir, "data", "a"));
    expect(refusal(() => findHost(loaded.config, "b"))).toContain("The hosts are a, 制御");
  });

  it("falls back on IDPS_CONFIG, and says what to do without a file", () => {
    const { path } = load(SAMPLE);
    vi.stubEnv("IDPS_CONFIG", path);
    expect(loadConfig().path).toBe(path);
    expect(refusal(() => loadConfig(join(root, "none.toml")))).toMatch(/^BAD_CONFIG .*idps init/);
    expect(refusal(() => loadConfig(root))).toContain("it is a folder");
  });

  const lan = '[[lans]]\nport = 1\ngroup = "239.1.1.2"\n';
  it.each([
    ["mode =", "mdoe =", 2, "Did you mean mode?"],
    ['mode = "multicast"', "callLimitMs = 1", 2, "Did you mean call_limit_ms?"],
    ["addresses = [\n", "address = [\n", 14, "Did you mean addresses?"],
    ['"multicast"', '"anycast"', 2, '"broadcast" or "multicast" or "unicast"'],
    ['"multicast"', "multicast", 2, "not valid TOML"],
    ['"multicast"', "“multicast”", 2, "curly quotes"],
    ['mode = "multicast"', "mtu = 575", 2, "from 576 to 65535, not 575"],
    ['mode = "multicast"', "failure_notices = 2", 2, "at least 3 hosts"],
    ['mode = "multicast"', "retired_ids = [2]", 11, "removed host"],
    ['role = "observer"', "mtu = 9000", 17, "Move it above"],
    ["0123456789abcdef", "0123", 1, "16 hex digits"],
    ["id = 2\n", "", 10, "id is missing"],
    ["id = 2", "id = 1", 11, 'already belongs to host "a"'],
    ["制御", "A", 12, 'already a host named "a"'],
    ["制御", "../x", 12, "data folder"],
    ["制御", "nul", 12, "Windows"],
    ["制御", "\\u001b[2J", 12, '"\\u001b[2J"'],
    ["127.0.1.2", "127.0.1.1", 15, 'already used by "a"'],
    ["127.0.1.2", "0.0.0.0", 15, "not the address of one machine"],
    ["127.0.1.2", "239.1.1.1", 15, "not the address of one machine"],
    ["127.0.1.2", "localhost", 15, "not an IPv4 address"],
    ["127.0.1.2:7402", "127.0.1.2", 15, "needs a port"],
    ["127.0.1.2:7402", "127.0.1.2:7400", 15, "multicast frames go"],
    ["239.1.1.1", "127.0.0.1", 5, "multicast group"],
    ["[[lans]]\n", `${lan}[[lans]]\n`, 12, "needs 2 addresses"],
    ["[[lans]]\n", `${lan}${lan}[[lans]]\n`, 9, "1 or 2 LANs"],
    ["[[lans]]\n", "[lans]\n", 3, "one [[lans]] table"],
    ['name = "a"', 'name = "a"\nrole = "observer"', 6, '"voter"'],
  ])("explains %j changed to %j", (from, to, line, advice) => {
    const message = refusal(() => load(SAMPLE.replace(from, to)));
    expect(message).toMatch(new RegExp(`^BAD_CONFIG .*cluster.toml:${line}: [^\n]+$`));
    expect(message).toContain(advice);
  });

  it("accepts exactly those M that withstand a faulty host", () => {
    for (let n = 1; n < 9; n++) {
      for (let m = 0; m < 10; m++) {
        expect(noticesProblem(m, n) === undefined).toBe([1, 2, 3, 4].some((f) => f < m && m <= n - f));
      }
    }
  });

  it("limits the number of hosts", () => {
    const hosts = Array.from({ length: 129 }, (_, i) => `h${i}=127.0.1.${i + 1}`);
    expect(refusal(() => initCluster({ dir: newDir(), hosts }))).toContain("at most 128");
  });
});

describe("rules for locks", () => {
  const RULES = `lease_ms = 8000
${SAMPLE}[[locks]]
match = "café/*"
strategy = "quorum"
hosts = ["制御", "a"]
[[locks]]
match = "*/job-*-x"
strategy = "ring"
`;
  const checksum = (text: string) => {
    const { locks, leaseMs } = load(text).config;
    return rulesChecksum(locks, leaseMs);
  };

  it("are read with the hosts' ids, however the file was saved", () => {
    const { config } = load(RULES);
    expect(config.leaseMs).toBe(8000);
    expect(config.locks).toEqual([
      { match: "café/*", strategy: "quorum", hosts: [2, 1] },
      { match: "*/job-*-x", strategy: "ring", hosts: [] },
    ]);
    const saved = Buffer.from(`\ufeff${RULES.normalize("NFD").replaceAll("\n", "\r\n")}`, "utf16le");
    expect(load(saved).config).toEqual(config);
  });

  it("are absent by default, with a lease that suits the timing", () => {
    expect(load(SAMPLE).config).toMatchObject({ leaseMs: 5000, locks: [] });
    expect(load(`timing = "relaxed"\n${SAMPLE}`).config.leaseMs).toBe(20_000);
  });

  it.each([
    ["café/", "quorum"],
    ["cafe\u0301/1/2", "quorum"],
    ["café/job-1-x", "quorum"],
    ["a/job-1-x", "ring"],
    ["a/job--x", "ring"],
    ["a/job-x", "ordered"],
    ["a/job-1-xy", "ordered"],
    ["Café/1", "ordered"],
    ["café", "ordered"],
  ])("make %j a lock of the strategy %s", (name, strategy) => {
    expect(ruleFor(load(RULES).config.locks, name).strategy).toBe(strategy);
  });

  it("have a checksum that follows their meaning", () => {
    expect(checksum(`lease_ms = 8000\n${SAMPLE}`)).toBe(0);
    expect(checksum(RULES.replace('"制御", "a"', '"a", "制御"'))).toBe(checksum(RULES));
    const changed = [RULES.replace("8000", "8001"), RULES.replace(', "a"]', "]"), RULES.replace("-x", "-y")];
    expect(new Set([SAMPLE, RULES, ...changed].map(checksum)).size).toBe(5);
  });

  it.each([
    ["lease_ms", "leese_ms", 1, "Did you mean lease_ms?"],
    ["8000", "499", 1, "from 500 to 3600000, not 499"],
    ["8000", '"8s"', 1, 'not the text "8s"'],
    ['[[locks]]\nmatch = "café', '[[lock]]\nmatch = "café', 19, "Did you mean locks?"],
    ['strategy = "ring"', 'stratgy = "ring"', 25, "Did you mean strategy?"],
    ['strategy = "ring"', "", 23, "strategy is missing"],
    ['"ring"', '"tree"', 25, '"ordered" or "quorum" or "ring"'],
    ['"ring"', '"ring"\nlease_ms = 900', 26, "Move it above"],
    ['"café/*"', '""', 20, "match must be"],
    ['"quorum"', '"ring"', 22, "hosts is only for"],
    ['"ring"', '"quorum"', 25, "needs the hosts"],
    ['["制御", "a"]', "[]", 22, "needs the hosts"],
    ['["制御", "a"]', '"a"', 22, "must be a list"],
    ['["制御", "a"]', '["A"]', 22, 'no host "A". The hosts are "a", "制御"'],
    ['["制御", "a"]', '["a", "a"]', 22, "listed twice"],
  ])("explain %j changed to %j", (from, to, line, advice) => {
    const message = refusal(() => load(RULES.replace(from, to)));
    expect(message).toMatch(new RegExp(`^BAD_CONFIG .*cluster.toml:${line}: [^\n]+$`));
    expect(message).toContain(advice);
  });

  it("keep a host that they name from being removed, before the cluster is asked", async () => {
    const loaded = load(RULES);
    writeFileSync(keyPath(loaded, "cluster"), "0".repeat(64), { mode: 0o600 });
    await expect(removeHost(loaded, "制御")).rejects.toThrow('制御 shares the quorum locks "café/*"');
  });
});

describe("keys", () => {
  it("are independent, and never echoed when garbled", () => {
    const loaded = initCluster({ dir: newDir(), local: 1 });
    const key = readKey(loaded, "cluster");
    expect(key).toHaveLength(32);
    expect(key).not.toEqual(readKey(loaded, "client"));
    const path = keyPath(loaded, "cluster");
    const part = key.toString("hex").slice(0, 8);
    writeFileSync(path, key.toString("hex").slice(0, -1));
    expect(refusal(() => readKey(loaded, "cluster"))).toMatch(/^BAD_KEY .*64 hex digits/);
    expect(refusal(() => readKey(loaded, "cluster")) + refusal(() => loadConfig(path))).not.toContain(part);
    rmSync(path);
    expect([hasKey(loaded, "cluster"), hasKey(loaded, "client")]).toEqual([false, true]);
    expect(refusal(() => readKey(loaded, "cluster"))).toMatch(/^BAD_KEY .*is missing. Copy/);
  });

  it.skipIf(process.platform === "win32")("are refused when others can read them", () => {
    const loaded = initCluster({ dir: newDir(), local: 1 });
    const path = keyPath(loaded, "client");
    expect(statSync(path).mode & 0o777).toBe(0o600);
    chmodSync(path, 0o640);
    expect(refusal(() => readKey(loaded, "client"))).toContain(`chmod 600 ${path}`);
  });
});

describe("changing hosts", () => {
  it("keeps comments and line endings, and never reuses an id", () => {
    let loaded = removeHostFromFile(load(SAMPLE.replaceAll("\n", "\r\n")), "制御");
    loaded = addHostToFile(loaded, parseHostSpec("c=127.0.1.3", loaded.config));
    loaded = removeHostFromFile(loaded, "c");
    loaded = addHostToFile(loaded, parseHostSpec("d=127.0.1.4:9000", loaded.config));
    expect(loadConfig(loaded.path)).toEqual(loaded);
    expect(loaded.config.retiredIds).toEqual([2, 3]);
    expect(loaded.config.hosts).toMatchObject([{ id: 1 }, { id: 4, added: true, addresses: [{ port: 9000 }] }]);
    expect(readFileSync(loaded.path, "utf8")).toMatch(/# not \[\[hosts]]\r\n.*# by the door\r\n/s);
    expect(readdirSync(loaded.dir)).toEqual(["cluster.toml"]);
  });

  it("leaves the file alone when the result would be invalid", () => {
    const loaded = load(SAMPLE);
    expect(refusal(() => removeHostFromFile(loaded, "a"))).toContain('"voter"');
    expect(refusal(() => addHostToFile(loaded, findHost(loaded.config, "a")))).toContain("already a host");
    expect(refusal(() => parseHostSpec("c=127.0.1.3,127.0.2.3", loaded.config))).toContain("needs 1 address");
    expect(refusal(() => nextLocalHost(loaded.config, "c"))).toContain("--local");
    expect(readFileSync(loaded.path, "utf8")).toBe(SAMPLE);
  });

  it("gives local hosts their own ports until the hundred are used up", () => {
    let loaded = initCluster({ dir: newDir(), local: 30, port: 9000 });
    for (const name of ["x", "y"]) loaded = addHostToFile(loaded, nextLocalHost(loaded.config, name));
    const ports = loaded.config.hosts.flatMap((host) => host.addresses.map(({ port }) => port));
    expect([new Set(ports).size, Math.min(...ports), Math.max(...ports)]).toEqual([64, 9002, 9096]);
    expect(refusal(() => nextLocalHost(loaded.config, "z"))).toContain("all taken");
  });
});
