// The keys of cluster.toml: checks each value alone and fills in defaults. rules.ts checks them together.
// Every kernel and command loads this, and zod's v3 entry point takes a quarter of the time and memory of v4 or mini.
import { z } from "zod/v3";
import { TIMINGS, type Timing } from "../cluster.js";
import { MAX_LEASE_MS, MIN_LEASE_MS } from "../limits.js";
import { STRATEGIES, type Strategy } from "../lock-rules.js";
import { nearest, quote } from "../text.js";
import { HTTP_LISTENS } from "./http.js";
import { type FileConfig, MAX_HOST_ID, MAX_PORT, type Path, type Problem, splitAddress } from "./rules.js";

/** Gives every complaint about one value the same words: what that value has to be. */
const must = (message: string) => ({ errorMap: () => ({ message }) });

function whole(least: number, most: number) {
  return z
    .number(must(`a whole number from ${least} to ${most}`))
    .int()
    .min(least)
    .max(most);
}

function oneOf<const T extends readonly [string, ...string[]]>(...choices: T) {
  return z.enum(choices, must(choices.map(quote).join(" or ")));
}

const DAY_MS = 86_400_000;

export const DEFAULT_LIMITS = { call_limit_ms: 5000, object_memory_mib: 1024, session_ms: 30_000 } as const;

/** A ring lock must outlast the wait for its owner to be marked away: ten election time-outs, then `awayMs`. */
export const defaultLeaseMs = (timing: Timing): number => Math.max(5000, 4 * timing.awayMs);

const lanShape = {
  port: whole(1, MAX_PORT),
  group: z.string(must(`a multicast group such as "239.255.74.1"`)).trim(),
  broadcast: z.string(must(`an address such as "10.0.1.255"`)).trim().optional(),
};

const hostShape = {
  id: whole(1, MAX_HOST_ID),
  name: z.string(must("a name in quotes")),
  addresses: z.array(z.string(must(`"ip:port" in quotes`)), must(`a list such as ["10.0.1.5:7402", "10.0.2.5:7403"]`)),
  role: oneOf("voter", "observer").default("voter"),
  added: z.boolean(must("true or false")).default(false),
};

const lockShape = {
  match: z.string(must(`a lock's name in quotes, in which * stands for any text, such as "printer/*"`)).min(1),
  strategy: oneOf(...STRATEGIES),
  hosts: z.array(z.string(must("a host's name in quotes")), must(`a list such as ["h1", "h2", "h3"]`)).optional(),
};

const httpShape = {
  enabled: z.boolean(must("true or false")).default(true),
  listen: oneOf(...HTTP_LISTENS).default("loopback"),
  port: whole(1, MAX_PORT).optional(),
  names: z.array(z.string(must("a DNS name in quotes")), must(`a list such as ["h1.plant.example"]`)).default([]),
  tls_cert: z.string(must("a file's name in quotes")).min(1).optional(),
  tls_key: z.string(must("a file's name in quotes")).min(1).optional(),
};

const topShape = {
  id: z.string(must("the 16 hex digits that `idps init` wrote, in quotes")).regex(/^[0-9a-f]{16}$/i),
  mode: oneOf("broadcast", "multicast", "unicast").default("broadcast"),
  durability: oneOf("disk", "memory").default("disk"),
  timing: oneOf("fast", "relaxed").default("fast"),
  mtu: whole(576, 65535).default(1500),
  failure_notices: z.number(must("a whole number")).optional(),
  call_limit_ms: whole(1, DAY_MS).default(DEFAULT_LIMITS.call_limit_ms),
  object_memory_mib: whole(16, 1_048_576).default(DEFAULT_LIMITS.object_memory_mib),
  session_ms: whole(100, DAY_MS).default(DEFAULT_LIMITS.session_ms),
  lease_ms: whole(MIN_LEASE_MS, MAX_LEASE_MS).optional(),
  locks: z.array(z.object(lockShape, must("a table")).strict(), must("one [[locks]] table for each rule")).default([]),
  http: z.object(httpShape, must("an [http] table")).strict().default({}),
  retired_ids: z.array(whole(1, MAX_HOST_ID), must("a list of host ids")).optional(),
  lans: z.array(z.object(lanShape, must("a table")).strict(), must("one [[lans]] table for each LAN")),
  hosts: z.array(z.object(hostShape, must("a table")).strict(), must("one [[hosts]] table for each host")),
};

const fileSchema = z.object(topShape).strict();

export function readDocument(document: unknown): { config: FileConfig } | { problem: Problem } {
  const result = fileSchema.safeParse(document);
  if (!result.success) return { problem: explain(result.error.issues, document) };
  const file = result.data;
  const timing = TIMINGS[file.timing];
  const idOf = (name: string) => file.hosts.find((host) => host.name.normalize() === name.normalize())?.id;
  const names = file.hosts.map(({ name }) => name.normalize());
  for (const [index, { strategy, hosts }] of file.locks.entries()) {
    const message = sharersProblem(strategy, hosts, names);
    if (message) return { problem: { path: ["locks", index, hosts ? "hosts" : "strategy"], message } };
  }
  const { tls_cert: cert, tls_key: key, ...http } = file.http;
  if (!cert !== !key) {
    const message = "tls_cert and tls_key go together. Set both, or neither.";
    return { problem: { path: ["http", cert ? "tls_cert" : "tls_key"], message } };
  }
  return {
    config: {
      id: file.id.toLowerCase(),
      mode: file.mode,
      durability: file.durability,
      timing,
      mtu: file.mtu,
      failureNotices: file.failure_notices,
      callLimitMs: file.call_limit_ms,
      objectMemoryMiB: file.object_memory_mib,
      sessionMs: file.session_ms,
      leaseMs: file.lease_ms ?? defaultLeaseMs(timing),
      locks: file.locks.map(({ match, strategy, hosts = [] }) => ({
        match: match.normalize(),
        strategy,
        hosts: hosts.map((name) => idOf(name) as number),
      })),
      http: { ...http, tls: cert && key ? { cert, key } : undefined },
      retiredIds: file.retired_ids,
      lans: file.lans,
      hosts: file.hosts.map((host) => ({ ...host, addresses: host.addresses.map((text) => splitAddress(text)) })),
    },
  };
}

function sharersProblem(
  strategy: Strategy,
  hosts: readonly string[] | undefined,
  known: readonly string[],
): string | undefined {
  if (strategy !== "quorum") return hosts && `hosts is only for strategy = "quorum". Take it out.`;
  if (!hosts?.length)
    return `strategy = "quorum" needs the hosts that share the resource. Add: hosts = ["h1", "h2", "h3"].`;
  const names = hosts.map((name) => name.normalize());
  const stranger = names.find((name) => !known.includes(name));
  if (stranger !== undefined)
    return `there is no host ${quote(stranger)}. The hosts are ${known.map(quote).join(", ")}.`;
  const twice = names.find((name, index) => names.indexOf(name) !== index);
  return twice === undefined ? undefined : `${quote(twice)} is listed twice. Name each host once.`;
}

function explain(issues: readonly z.ZodIssue[], document: unknown): Problem {
  // A misspelt key also shows up as a missing one, and the spelling is the cause.
  const unknown = issues.find((issue) => issue.code === "unrecognized_keys");
  if (unknown) return unknownKey(unknown.path, unknown.keys[0] as string);
  const { path, message } = issues[0] as z.ZodIssue;
  const key = path.findLast((step) => typeof step === "string");
  const value = path.reduce((parent, step) => (parent as Record<string, unknown>)[step], document);
  if (value === undefined) return { path, message: `${key} is missing. Add it: ${message}.` };
  const subject = typeof path.at(-1) === "number" ? `each item of ${key}` : key;
  return { path, message: `${subject} must be ${message}, not ${describe(value)}.` };
}

function unknownKey(table: Path, key: string): Problem {
  const path = [...table, key];
  if (table.length > 0 && Object.hasOwn(topShape, key)) {
    return { path, message: `${key} is a setting of the whole cluster. Move it above the first [[table]].` };
  }
  const shapes: Record<string, object> = { lans: lanShape, locks: lockShape, hosts: hostShape, http: httpShape };
  const known = Object.keys(shapes[table[0] ?? ""] ?? topShape);
  const guess = nearest(key, known);
  const advice = guess ? `Did you mean ${guess}?` : `The keys here are ${known.join(", ")}.`;
  return { path, message: `unknown key ${quote(key)}. ${advice}` };
}

function describe(value: unknown): string {
  if (typeof value === "string") return `the text ${quote(value)}`;
  if (typeof value !== "object") return String(value);
  return Array.isArray(value) ? "a list" : value instanceof Date ? "a date" : "a single table";
}
