import { once } from "node:events";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { idps, output } from "../support/cli.js";
import { clientOf, eventually, newCluster, sharedCluster, startAll } from "../support/cluster.js";
import { bearer, curl, originOf, run } from "../support/http.js";

describe("three kernels", () => {
  const settings = [
    'http.names = ["plant.example"]',
    'locks = [{ match = "measured", strategy = "quorum", hosts = ["h1", "h2", "h3"] }]',
  ];
  const cluster = sharedCluster({ hosts: 3, timing: "relaxed", settings });
  const authorised = (): string[] => ["-H", `Authorization: ${bearer(cluster())}`];

  async function call(host: string, path: string, body: string, ...headers: string[]) {
    const options = [...authorised(), ...headers.flatMap((header) => ["-H", header])];
    const { status, text } = await curl(`${originOf(cluster(), host)}/v1/objects/${path}`, options, body);
    return { status, ...(JSON.parse(text) as object) };
  }

  const failure = (status: number, code: string, outcome = "not-run") => ({ status, error: { code, outcome } });

  /** The first `count` blocks of a stream, of which the first only names the starting position. */
  async function follow(host: string, path: string, headers: Record<string, string> = {}) {
    const url = `${originOf(cluster(), host)}/v1/topics/${path}`;
    const { body } = await fetch(url, { headers: { ...headers, authorization: bearer(cluster()) } });
    return async (count: number): Promise<string[]> => {
      let text = "";
      for await (const chunk of body?.pipeThrough(new TextDecoderStream()) ?? []) {
        text += chunk;
        if (text.split("\n\n").length > count) break;
      }
      return text
        .replace(/"timeMs":\d+,/g, "")
        .split("\n\n")
        .slice(0, count);
    };
  }

  test("curl calls a method with the token that the command prints", async () => {
    const token = (await output(idps(cluster(), "token"))).trim();
    const url = `${originOf(cluster(), "h1")}/v1/objects/Counter/c/add`;
    expect(await curl(url, ["-H", `Authorization: Bearer ${token}`], "[5]")).toEqual({
      status: 200,
      text: '{"result":5}\n',
    });
    expect(await call("h1", "Box/../a%20%C3%A5/echo", '["\\u009b", {"a": null}]')).toEqual({
      status: 200,
      result: ["../a å", "\u009b", { a: null }],
    });
    const large = "x".repeat(4_000_000);
    expect(await call("h1", "Box/large/put", JSON.stringify([large]))).toEqual({ status: 200, result: null });
  });

  test("every error says whether the call ran", async () => {
    expect(await call("h1", "Box/b/fail", "")).toEqual({
      status: 422,
      error: { code: "THROWN", outcome: "ran", name: "RangeError", message: "Out of stock.", fields: { item: 7 } },
    });
    expect(await call("h1", "Box/b/unencodable", "")).toMatchObject(failure(500, "BAD_VALUE", "ran"));
    expect(await call("h1", "Box/b/secret", "")).toMatchObject(failure(404, "UNKNOWN_METHOD"));
    expect(await call("h1", "Crate/b/get", "")).toMatchObject(failure(404, "UNKNOWN_TYPE"));
    expect(await call("h1", "Box/%ff/get", "")).toMatchObject(failure(400, "BAD_INPUT"));
    for (const body of ["[1", "{}", "[9007199254740993]"])
      expect(await call("h1", "Box/b/put", body)).toMatchObject(failure(400, "BAD_INPUT"));
    const tooLarge = " ".repeat(5 << 20);
    expect(await call("h1", "Box/b/put", tooLarge)).toMatchObject(failure(413, "TOO_LARGE"));
    expect(await call("h1", "Box/b/put", tooLarge, "Transfer-Encoding: chunked")).toMatchObject(
      failure(413, "TOO_LARGE"),
    );
  });

  test("a request without the token, or from another site, runs nothing", async () => {
    const origin = originOf(cluster(), "h1");
    for (const path of ["metrics", "v1/overview", "v1/topics/t"])
      expect((await curl(`${origin}/${path}`)).status).toBe(401);
    const wrong = ["-H", `Authorization: Bearer ${"0".repeat(64)}`];
    expect((await curl(`${origin}/v1/objects/Counter/guarded/add`, wrong, "[1]")).status).toBe(401);
    for (const header of ["Origin: http://other.example", "Origin: null", "Host: other.example"])
      expect(await call("h1", "Counter/guarded/add", "[1]", header)).toMatchObject(failure(403, "FORBIDDEN"));
    expect((await curl(`${origin}/v1/hosts/h2/fault`, authorised(), '["heal"]')).status).toBe(403);
    expect((await curl(`${origin}/../token.js`)).status).toBe(404);
    expect(await call("h1", "Counter/guarded/add", "[1]", "Host: plant.example")).toEqual({ status: 200, result: 1 });
  });

  test("a load balancer's check needs no Host, and nothing else does without one", async () => {
    const { hostname, port } = new URL(originOf(cluster(), "h1"));
    async function statusOf(line: string, ...headers: string[]): Promise<number> {
      const socket = connect(Number(port), hostname);
      socket.write([`${line} HTTP/1.0`, ...headers, "", ""].join("\r\n"));
      return Number(
        Buffer.concat(await socket.toArray())
          .toString()
          .split(" ")[1],
      );
    }
    for (const method of ["OPTIONS", "HEAD", "GET"])
      for (const path of ["/readyz", "/healthz"]) expect(await statusOf(`${method} ${path}`)).toBe(200);
    expect(await statusOf("POST /readyz")).toBe(405);
    expect(await statusOf("OPTIONS /metrics", "Host: localhost")).toBe(405);
    for (const header of ["Host: other.example", "Origin: http://other.example"])
      expect(await statusOf("OPTIONS /readyz", header)).toBe(403);
    for (const line of ["GET /", "GET /metrics", "GET /v1/overview", "POST /v1/objects/Counter/guarded/add"])
      expect(await statusOf(line, `Authorization: ${bearer(cluster())}`)).toBe(403);
  });

  test("a connection that sends too many requests ahead is closed", async () => {
    const { hostname, port } = new URL(originOf(cluster(), "h1"));
    async function answersTo(count: number): Promise<number> {
      const request = (last: boolean) =>
        `GET / HTTP/1.1\r\nHost: localhost\r\n${last ? "Connection: close\r\n" : ""}\r\n`;
      const socket = connect(Number(port), hostname).on("error", () => {});
      let text = "";
      socket.on("data", (chunk) => {
        text += chunk;
      });
      socket.write(request(false).repeat(count - 1) + request(true));
      await new Promise((resolve) => socket.once("close", resolve));
      return text.split("HTTP/1.1 200").length - 1;
    }
    expect(await answersTo(16)).toBe(16);
    expect(await answersTo(200)).toBeLessThan(200);
  });

  test("a topic is followed, and taken up at another kernel where it was left", async () => {
    const client = await clientOf(cluster());
    await client.publish("alarms/tank", "before");
    const read = await follow("h1", "alarms/tank");
    for (const value of ["two\n\nlines", 3n]) await client.publish("alarms/tank", value);
    expect(await read(2)).toEqual(["retry: 1000\nid: 1", 'id: 2\ndata: {"position":2,"value":"two\\n\\nlines"}']);
    const readOn = await follow("h2", "alarms/tank?after=0", { "last-event-id": "2" });
    expect((await readOn(2))[1]).toBe('id: 3\ndata: {"position":3,"value":{"$bigint":"3"}}');
  });

  test("promtool accepts the metrics, and they count the calls", async () => {
    const sequencer = await cluster().sequencer();
    await call("h1", "Counter/measured/add", "[1]");
    await (await clientOf(cluster())).lock("measured");
    const { text } = await curl(`${originOf(cluster(), sequencer)}/metrics`, authorised());
    expect(await run("promtool", ["check", "metrics"], text)).toEqual({ code: 0, out: "" });
    expect(text).toMatch(/^idps_sequencer 1$/m);
    expect(text).toMatch(/^idps_calls_total [1-9]/m);
    expect(text).toMatch(/^idps_call_duration_seconds_bucket\{le="\+Inf"\} [1-9]/m);
    expect(text).not.toContain("measured");
    const others = cluster().names.filter((name) => name !== sequencer);
    // Two of any three hosts have a part in a quorum lock, and only they have counters for it.
    const other = await curl(`${originOf(cluster(), others[0] as string)}/metrics`, authorised());
    expect(await run("promtool", ["check", "metrics"], other.text)).toEqual({ code: 0, out: "" });
    expect(text + other.text).toMatch(/^idps_lock_\w+_total [1-9]/m);
  });

  test("a call that timed out behind a transaction is not run again by its retry", async () => {
    const add = (query: string) => call("h1", `Counter/held/add${query}`, "[1]", "Idempotency-Key: held");
    const client = await clientOf(cluster());
    await client.transaction(async (tx) => {
      await tx.object("Counter", "held").add?.(10);
      await eventually(async () =>
        expect(await add("?timeout_ms=200")).toMatchObject(failure(504, "TIMEOUT", "unknown")),
      );
    });
    expect(await add("")).toEqual({ status: 200, result: 11 });
    expect(await client.object("Counter", "held").add?.(0)).toBe(11);
  });

  test("a key runs its call once, at every kernel and after its kernel's death; without a quorum none is ready", async () => {
    const add = (host: string, amount = 5) =>
      call(host, "Counter/once/add", `[${amount}]`, "Idempotency-Key: order 17");
    const answered = { status: 200, result: 5 };
    expect(await Promise.all(["h1", "h2", "h1", "h2"].map((host) => add(host)))).toEqual(Array(4).fill(answered));
    expect(await add("h2", 6)).toMatchObject(failure(409, "REFUSED"));
    await cluster().kill("h1");
    expect(await add("h2")).toEqual(answered);
    expect(await call("h2", "Counter/once/add", "[0]")).toEqual(answered);

    const probe = (path: string) => curl(`${originOf(cluster(), "h2")}/${path}`);
    await eventually(async () => expect(await probe("readyz")).toEqual({ status: 200, text: '{"status":"ready"}\n' }));
    await cluster().kill("h3");
    await eventually(async () =>
      expect(await probe("readyz")).toEqual({ status: 503, text: '{"status":"no-quorum"}\n' }),
    );
    await eventually(async () => expect((await probe("healthz")).status).toBe(200));
    await eventually(async () =>
      expect(await call("h2", "Counter/once/add?timeout_ms=100", "[1]")).toMatchObject(failure(503, "UNAVAILABLE")),
    );
  });
});

test("a kernel whose HTTP port is taken warns and runs, and later serves TLS there", async () => {
  const settings = ['http.tls_cert = "{host}.crt"', 'http.tls_key = "{host}.key"'];
  const cluster = await newCluster({ hosts: 1, timing: "relaxed", settings, allowFaults: false });
  const origin = originOf(cluster, "h1");
  const squatter = createServer().listen(Number(new URL(origin).port), "127.0.0.1");
  onTestFinished(() => void squatter.close());
  await once(squatter, "listening");
  await startAll(cluster);
  await eventually(() => expect(cluster.log("h1")).toContain(`cannot serve ${origin} (EADDRINUSE)`));
  squatter.close();

  const [cert, key] = [join(cluster.loaded.dir, "h1.crt"), join(cluster.loaded.dir, "h1.key")];
  const request = "req -x509 -newkey ed25519 -nodes -subj /CN=h1 -addext subjectAltName=IP:127.0.0.1".split(" ");
  expect(await run("openssl", [...request, "-out", cert, "-keyout", key])).toMatchObject({ code: 0 });
  await eventually(async () => expect((await curl(`${origin}/readyz`, ["--cacert", cert])).status).toBe(200));
  expect((await curl(`${origin.replace("https", "http")}/readyz`)).status).toBe(0);
  const options = ["--cacert", cert, "-H", `Authorization: ${bearer(cluster, "cluster")}`];
  expect(await curl(`${origin}/v1/hosts/h1/fault`, options, '["heal"]')).toEqual({
    status: 403,
    text: expect.stringContaining("--allow-faults"),
  });
});
