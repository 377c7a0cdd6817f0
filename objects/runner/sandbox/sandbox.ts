// Loads one bundle into a JavaScript realm of its own, where time and randomness come from the log.
// It keeps honest code deterministic; it is no defence against hostile code.
import { formatWithOptions } from "node:util";
import vm from "node:vm";
import { IdpsError } from "../../../core/errors.js";
import { Random } from "../../../core/random.js";
import { ownName, typeReference } from "../../class-names.js";
import { attempt } from "../../result.js";
import { type Helpers, installHelpers, installRefusals, installSources, type Sources } from "./globals.js";
import { installLocale, installZone } from "./locale.js";
import { installPower, makePower } from "./power.js";
import { ignoreRejections, makeRealm, type SandboxRealm } from "./realm.js";
import { rewritePowers } from "./rewrite-powers.js";

/**
 * The first line of a bundle that gets the same powers, locale and zone on every host. A stored bundle without it has
 * Node's own, as it had when its calls first ran: they are run again at every rebuild, and must do what they did.
 */
export const EDITION_LINE = "// idps bundle, edition 2";

export const NO_IO =
  "objects do no I/O and see nothing of their host, because every replica must compute the same. " +
  "I/O belongs in a service: an ordinary process outside the object that calls it";

export type UserClass = new () => object;

/** The time and randomness of one call, one constructor or one module. */
export class CallEnvironment {
  private stream: Random | undefined;

  constructor(
    public timeMs: number,
    private readonly seedHigh: number,
    private readonly seedLow: number,
    private readonly serial: number,
  ) {}

  get random(): Random {
    this.stream ??= new Random(this.seedHigh, this.seedLow ^ (this.serial / 2 ** 32), this.serial | 0);
    return this.stream;
  }

  /** A constructor, or a module, runs again at every rebuild. What it prints is not shown. */
  note(_level: string, _text: () => string): void {}
}

/** Each lookup of a context's global goes through Node, so the bundle gets the common ones as variables. */
const LOCALS =
  "Array, ArrayBuffer, BigInt, Boolean, DataView, Date, Error, Float64Array, Infinity, Int32Array, JSON, Map, Math, " +
  "NaN, Number, Object, Promise, RangeError, Reflect, RegExp, Set, String, Symbol, TypeError, Uint8Array, " +
  "Uint32Array, WeakMap, crypto, isFinite, isNaN, parseFloat, parseInt, performance, structuredClone, undefined, __idps";

/** Without one of these words, code gets a promise only by calling another object. */
const MAY_QUEUE = /async|await|promise|queueMicrotask/i;
const CACHED_BUNDLES = 16;

const setUp = new vm.Script(`"use strict"; (sources, helpers, why) => {
  const { Date, Map, Promise, Reflect, Set, Uint8Array } = globalThis;
  const realm = (${makeRealm})();
  (${installSources})(sources);
  (${installHelpers})(helpers, sources);
  return { realm, require: (${installRefusals})(realm, why) };
}`);
type SetUp = (sources: Sources, helpers: Helpers, why: string) => { realm: SandboxRealm; require: unknown };

const makeHostsAlike = new vm.Script(`"use strict"; (rewrite) => {
  const { Infinity, Math, NaN, Number, Object, Reflect, undefined } = globalThis;
  (${installZone})();
  (${installLocale})();
  (${installPower})((${makePower})(), rewrite);
}`);

const nothing = new vm.Script("");
const timedTask = new vm.Script("__idpsTask()");
const helpers: Helpers = { URL, URLSearchParams, TextDecoder, atob, btoa, utf8: (text) => Buffer.from(text) };
const scripts = new Map<string, vm.Script>();

function compile(source: string): vm.Script {
  let script = scripts.get(source);
  if (!script) {
    // The inner function lets the bundle declare names that the outer one binds.
    const head = `(function (require) { const { ${LOCALS} } = globalThis, module = { exports: {} };`;
    const text = `${head} (function (exports) { "use strict";\n${source}\n})(module.exports); return module.exports; })`;
    script = new vm.Script(text, { filename: "bundle.js", lineOffset: -1 });
    if (scripts.size >= CACHED_BUNDLES) scripts.delete(scripts.keys().next().value as string);
    scripts.set(source, script);
  }
  return script;
}

export class Sandbox {
  readonly realm: SandboxRealm;
  /** The exported replicated classes, once `load` has run. */
  readonly types = new Map<string, UserClass>();
  /** Whoever runs user code sets this first. */
  environment: CallEnvironment;
  /** Whether a call that makes no request can leave microtasks behind. */
  readonly mayQueue: boolean;
  private readonly context = vm.createContext(Object.create(null), { microtaskMode: "afterEvaluate" });
  private readonly require: unknown;
  private readonly source: string;

  constructor(
    source: Buffer,
    readonly deployedMs: number,
  ) {
    this.source = source.toString();
    this.mayQueue = MAY_QUEUE.test(this.source);
    this.environment = new CallEnvironment(deployedMs, 0, 0, deployedMs);
    const sources: Sources = {
      nowMs: () => this.environment.timeMs,
      float: () => this.environment.random.float(),
      byte: () => this.environment.random.u32() >>> 24,
      print: (level, args) => this.environment.note(level, () => formatWithOptions({ customInspect: false }, ...args)),
    };
    const made = (setUp.runInContext(this.context) as SetUp)(sources, helpers, NO_IO);
    if (this.isCurrentEdition) makeHostsAlike.runInContext(this.context)((text: string) => rewritePowers(text).text);
    this.realm = made.realm;
    this.require = made.require;
    ignoreRejections(this.realm.Promise.prototype);
  }

  private get isCurrentEdition(): boolean {
    return this.source.startsWith(EDITION_LINE);
  }

  /** Runs the bundle's module-level code, and throws what that throws. */
  load(): void {
    const exported: unknown = compile(this.source).runInContext(this.context)(this.require);
    this.drain();
    for (const [name, value] of Object.entries(exported ?? {})) {
      if (typeof value !== "function" || !(value.prototype instanceof this.realm.ReplicatedObject)) continue;
      const typeName = name === "default" ? value.name : name;
      if (name !== "default" || !this.types.has(typeName)) this.types.set(typeName, value as UserClass);
    }
  }

  /** The type that a class stands for. One that this bundle does not export belongs to another deployment. */
  nameOf(type: { readonly name: string }): string {
    if (this.types.get(type.name) === type) return type.name;
    for (const [name, exported] of this.types) if (exported === type) return name;
    if (!this.isCurrentEdition) return type.name;
    // Its name would lead to that other class.
    const name = ownName(type);
    const [namesake] = [...this.types].find(([, exported]) => ownName(exported) === name) ?? [];
    if (namesake === undefined) return typeReference(type);
    const problem = `This class is not exported, and its name does not tell it from ${namesake}`;
    throw new IdpsError("UNKNOWN_TYPE", `${problem}. Export it, or give the type's name in its place.`);
  }

  /** Runs the realm's microtasks until there are none. */
  drain(): void {
    nothing.runInContext(this.context);
  }

  /** Throws ERR_SCRIPT_EXECUTION_TIMEOUT at the limit. This starts a thread, so it is not for calls. */
  within<T>(limitMs: number, task: () => T): T {
    this.context.__idpsTask = task;
    return timedTask.runInContext(this.context, { timeout: limitMs, displayErrors: false });
  }
}

/** Says what user code threw, without trusting it to be an Error. */
export const describeThrown = (thrown: unknown): string =>
  attempt(() => String(thrown), "a value that cannot be shown");

/** A deployed bundle. It is loaded at its first call, so that the call's limits cover its module-level code. */
export class DeployedCode {
  private loaded: Sandbox | string | undefined;

  constructor(
    readonly id: number,
    private readonly deployedMs: number,
    private readonly source: Buffer,
  ) {}

  /** The sandbox, or why there is none. */
  load(): Sandbox | string {
    if (this.loaded === undefined) {
      const sandbox = new Sandbox(this.source, this.deployedMs);
      try {
        sandbox.load();
        this.loaded = sandbox;
      } catch (error) {
        this.loaded = describeThrown(error);
      }
    }
    return this.loaded;
  }
}
