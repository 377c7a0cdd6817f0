// Thrown for a value that cannot be encoded. The path to it is built as the error rises, so good values cost less.
import { IdpsError } from "../errors.js";
import { MiB } from "../limits.js";

const SHOWN_STEPS = 12;
const SHOWN_KEY_CHARS = 40;

export class BadValue {
  private readonly trail: { readonly container: object; readonly step: string }[] = [];

  constructor(
    private readonly code: "BAD_VALUE" | "TOO_LARGE",
    private readonly describe: (path: string, root: string) => string,
  ) {}

  static unsupported(what: string): BadValue {
    return new BadValue("BAD_VALUE", (path) => `${path} is ${what}, which idps cannot send or store`);
  }

  static tooLarge(limitBytes: number): BadValue {
    return new BadValue("TOO_LARGE", (path, root) => {
      return `${root} takes more than the limit of ${limitBytes / MiB} MiB${path === root ? "" : ` (at ${path})`}`;
    });
  }

  static tooDeep(limit: number): BadValue {
    return new BadValue("TOO_LARGE", (path) => `${path} is nested deeper than the limit of ${limit} levels`);
  }

  /** Notes that `error` came from `step` of `container`, if it is a BadValue. */
  static at(error: unknown, container: object, step: string): unknown {
    if (error instanceof BadValue) error.trail.unshift({ container, step });
    return error;
  }

  toError(root: string): IdpsError {
    // A cycle shows itself by running into a limit with the same container twice on the trail.
    const firstSeen = new Map<object, number>();
    for (const [index, { container }] of this.trail.entries()) {
      const first = firstSeen.get(container);
      if (first !== undefined) {
        const cycle = `${this.path(root, index)} refers back to ${this.path(root, first)}`;
        return new IdpsError("BAD_VALUE", `${cycle}, and idps cannot send a cycle`);
      }
      firstSeen.set(container, index);
    }
    return new IdpsError(this.code, this.describe(this.path(root, this.trail.length), root));
  }

  private path(root: string, length: number): string {
    const steps = this.trail.slice(0, length).map(({ step }) => step);
    if (steps.length > SHOWN_STEPS) steps.splice(SHOWN_STEPS / 2, steps.length - SHOWN_STEPS, "…");
    return root + steps.join("");
  }
}

function quote(key: string): string {
  return JSON.stringify(key.length > SHOWN_KEY_CHARS ? `${key.slice(0, SHOWN_KEY_CHARS)}…` : key);
}

export function propertyStep(key: string): string {
  return key.length <= SHOWN_KEY_CHARS && /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${quote(key)}]`;
}

export function mapStep(key: unknown, index: number): string {
  if (typeof key === "string") return `.get(${quote(key)})`;
  return typeof key === "number" ? `.get(${key})` : `.values()[${index}]`;
}
