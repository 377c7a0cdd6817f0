// The globals that objects see: the log's time and randomness, pure helpers, and refusals in place of I/O.
// Each function here runs inside the sandbox, from its source text: it may use nothing else of this module.
import type { SandboxRealm } from "./realm.js";

/** Time and randomness, as the log gives them to the code that is running. */
export interface Sources {
  nowMs(): number;
  float(): number;
  byte(): number;
  print(level: string, args: unknown[]): void;
}

/** What is used here of Temporal, which Node has from 26 on. */
interface Temporal {
  readonly Now: object;
  readonly Instant: {
    fromEpochMilliseconds(timeMs: number): {
      toZonedDateTimeISO(zone: unknown): Record<"toPlainDateTime" | "toPlainDate" | "toPlainTime", () => unknown>;
    };
  };
}

export function installSources(sources: Sources): void {
  const NativeDate = Date;

  function LoggedDate(...args: unknown[]): unknown {
    if (!new.target) return new NativeDate(sources.nowMs()).toString();
    return Reflect.construct(NativeDate, args.length > 0 ? args : [sources.nowMs()], new.target);
  }
  Object.defineProperty(LoggedDate, "name", { value: "Date" });
  Object.assign(LoggedDate, { now: () => sources.nowMs(), parse: NativeDate.parse, UTC: NativeDate.UTC });
  LoggedDate.prototype = NativeDate.prototype;
  NativeDate.prototype.constructor = LoggedDate;

  // Given no date, a formatter reads the host's clock.
  const formats = Intl.DateTimeFormat.prototype;
  const { formatToParts } = formats;
  const boundFormat = Object.getOwnPropertyDescriptor(formats, "format")?.get;
  formats.formatToParts = function (date = sources.nowMs()) {
    return formatToParts.call(this, date);
  };
  Object.defineProperty(formats, "format", {
    get() {
      return (date: unknown = sources.nowMs()) => boundFormat?.call(this)(date);
    },
  });

  const temporal: Temporal | undefined = Reflect.get(globalThis, "Temporal");
  if (temporal) {
    const instant = () => temporal.Instant.fromEpochMilliseconds(Math.trunc(sources.nowMs()));
    const zoned = (zone: unknown = "UTC") => instant().toZonedDateTimeISO(zone);
    Object.assign(temporal.Now, {
      instant,
      timeZoneId: () => "UTC",
      zonedDateTimeISO: zoned,
      plainDateTimeISO: (zone: unknown) => zoned(zone).toPlainDateTime(),
      plainDateISO: (zone: unknown) => zoned(zone).toPlainDate(),
      plainTimeISO: (zone: unknown) => zoned(zone).toPlainTime(),
    });
  }

  Math.random = () => sources.float();

  function getRandomValues<T extends ArrayBufferView>(view: T): T {
    if (!ArrayBuffer.isView(view)) throw new TypeError("getRandomValues needs a typed array");
    const bytes = new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
    for (let i = 0; i < bytes.length; i++) bytes[i] = sources.byte();
    return view;
  }

  function randomUUID(): string {
    let text = "";
    for (let i = 0; i < 16; i++) {
      const byte = sources.byte();
      const shown = i === 6 ? 0x40 | (byte & 0x0f) : i === 8 ? 0x80 | (byte & 0x3f) : byte;
      text += (i === 4 || i === 6 || i === 8 || i === 10 ? "-" : "") + shown.toString(16).padStart(2, "0");
    }
    return text;
  }

  Object.assign(globalThis, {
    Date: LoggedDate,
    performance: { now: () => sources.nowMs(), timeOrigin: 0 },
    crypto: { getRandomValues, randomUUID },
  });
}

/** Node's own pure helpers. A bare context has none of them. */
export interface Helpers {
  readonly URL: typeof URL;
  readonly URLSearchParams: typeof URLSearchParams;
  readonly TextDecoder: typeof TextDecoder;
  readonly atob: typeof atob;
  readonly btoa: typeof btoa;
  utf8(text: string): Uint8Array;
}

export function installHelpers(node: Helpers, sources: Sources): void {
  /** Rethrows Node's errors as this realm's. */
  function guarded<T>(run: () => T): T {
    try {
      return run();
    } catch (error) {
      const { name, message, code } = error as Error & { code?: unknown };
      const type = name === "TypeError" ? TypeError : name === "RangeError" ? RangeError : Error;
      throw Object.assign(new type(message), { name, code });
    }
  }

  function clone(value: unknown, copies: Map<unknown, unknown>): unknown {
    if (typeof value === "function" || typeof value === "symbol") {
      throw Object.assign(new Error(`a ${typeof value} could not be cloned`), { name: "DataCloneError" });
    }
    if (typeof value !== "object" || value === null) return value;
    if (copies.has(value)) return copies.get(value);
    const keep = <T>(copy: T): T => {
      copies.set(value, copy);
      return copy;
    };
    if (value instanceof Date) return keep(new Date(value.getTime()));
    if (value instanceof RegExp) return keep(new RegExp(value));
    if (value instanceof ArrayBuffer) return keep(value.slice(0));
    if (value instanceof Error) return keep(Object.assign(new Error(value.message), { name: value.name }));
    if (ArrayBuffer.isView(value)) {
      const length = "length" in value ? value.length : value.byteLength;
      return keep(Reflect.construct(value.constructor, [clone(value.buffer, copies), value.byteOffset, length]));
    }
    if (value instanceof Map) {
      const map = keep(new Map());
      for (const [key, item] of value) map.set(clone(key, copies), clone(item, copies));
      return map;
    }
    if (value instanceof Set) {
      const set = keep(new Set());
      for (const member of value) set.add(clone(member, copies));
      return set;
    }
    const copy = keep(Array.isArray(value) ? new Array(value.length) : {});
    for (const [key, item] of Object.entries(value)) {
      const field = { value: clone(item, copies), writable: true, enumerable: true, configurable: true };
      Object.defineProperty(copy, key, field);
    }
    return copy;
  }

  class TextEncoder {
    readonly encoding = "utf-8";

    encode(text: unknown = ""): Uint8Array {
      return new Uint8Array(node.utf8(String(text)));
    }
  }

  class TextDecoder {
    readonly #decoder: InstanceType<Helpers["TextDecoder"]>;

    constructor(...args: ConstructorParameters<Helpers["TextDecoder"]>) {
      this.#decoder = guarded(() => new node.TextDecoder(...args));
    }

    get encoding(): string {
      return this.#decoder.encoding;
    }

    decode(bytes?: Uint8Array, options?: { stream?: boolean }): string {
      return guarded(() => this.#decoder.decode(bytes, options));
    }
  }

  const printer =
    (name: string) =>
    (...args: unknown[]): void => {
      if (["log", "info", "debug", "warn", "error"].includes(name)) sources.print(name, args);
    };
  Object.assign(globalThis, {
    TextEncoder,
    TextDecoder,
    URL: new Proxy(node.URL, { construct: (type, args, as) => guarded(() => Reflect.construct(type, args, as)) }),
    URLSearchParams: node.URLSearchParams,
    atob: (text: string) => guarded(() => node.atob(text)),
    btoa: (text: string) => guarded(() => node.btoa(text)),
    structuredClone: (value: unknown) => clone(value, new Map()),
    queueMicrotask(task: () => void): void {
      Promise.resolve().then(() => task());
    },
    console: Object.fromEntries(Object.keys(console).map((name) => [name, printer(name)])),
  });
}

/** Replaces what could differ between hosts by things that say why they are gone. Returns the bundle's `require`. */
export function installRefusals(realm: SandboxRealm, why: string): (name: string) => unknown {
  function refused(name: string): unknown {
    const refuse = (): never => {
      throw new realm.IdpsError("FORBIDDEN", `${name} is not available: ${why}`, "not-run");
    };
    return new Proxy(Object.bind(null), { apply: refuse, construct: refuse, get: refuse, set: refuse });
  }

  const io = "fetch XMLHttpRequest WebSocket process require setTimeout setInterval setImmediate";
  const hostBound = "WeakRef FinalizationRegistry SharedArrayBuffer Atomics WebAssembly";
  for (const name of `${io} ${hostBound}`.split(" ")) Reflect.set(globalThis, name, refused(name));

  const { ReplicatedObject, IdpsError, ObjectError } = realm;
  const idps = { ReplicatedObject, IdpsError, ObjectError, connect: refused("connect") };
  const { crypto: webcrypto } = globalThis;
  const nodeCrypto: Record<string, unknown> = { ...webcrypto, webcrypto };
  for (const name of ["createHash", "createHmac", "randomBytes", "randomInt"]) nodeCrypto[name] = refused(name);

  return (name) => {
    if (name === "idps") return idps;
    if (name === "node:crypto" || name === "crypto") return nodeCrypto;
    throw new realm.IdpsError("FORBIDDEN", `"${name}" is not available: ${why}`, "not-run");
  };
}
