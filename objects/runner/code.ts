import { Sandbox } from "./sandbox.js";

/** Says what user code threw, without trusting it to be an Error. */
export function describeThrown(thrown: unknown): string {
  try {
    return String(thrown);
  } catch {
    return "a value that cannot be shown";
  }
}

/** A deployed bundle. It is loaded at its first call, so that the call's limits cover its module-level code. */
export class Code {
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
