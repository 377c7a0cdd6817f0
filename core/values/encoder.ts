// Encodes a value. Subclasses decide what becomes of an object that is met twice.

import { BadValue, mapStep, propertyStep } from "./bad-value.js";
import { Extension } from "./format.js";
import { keysOf, kindOf, refuseExtraProperties, type ValueKind } from "./kinds.js";
import type { Packer } from "./packer.js";

export abstract class Encoder {
  /** How many values have been walked. */
  nodes = 0;

  constructor(
    protected readonly out: Packer,
    private readonly maxDepth: number,
  ) {}

  protected abstract object(value: object, depth: number): void;

  /** `depth` is the number of containers around `value`. */
  value(value: unknown, depth: number): void {
    this.nodes++;
    if (typeof value === "string") this.out.string(value);
    else if (typeof value === "number") this.out.number(value);
    else if (value === null) this.out.byte(0xc0);
    else if (typeof value === "object") this.object(value, depth);
    else if (typeof value === "boolean") this.out.byte(value ? 0xc3 : 0xc2);
    else if (value === undefined) this.out.mark(Extension.undefined);
    else if (typeof value === "bigint") this.out.bigint(value);
    else throw BadValue.unsupported(`a ${typeof value}`);
  }

  /** An array's elements, each with `depth` containers around it. */
  elements(items: readonly unknown[], depth: number): void {
    const count = items.length;
    this.out.expect(count);
    this.out.arrayHead(count);
    let index = 0;
    try {
      for (; index < count; index++) {
        const item = items[index];
        if (item === undefined && !(index in items)) throw BadValue.unsupported("a hole in a sparse array");
        this.value(item, depth);
      }
    } catch (error) {
      throw BadValue.at(error, items, `[${index}]`);
    }
  }

  protected contents(value: object, depth: number, kind: ValueKind = kindOf(value)): void {
    if (kind === "bytes") {
      this.out.binary(value as Uint8Array);
    } else if (kind === "date") {
      refuseExtraProperties(value, 0);
      this.out.date(Date.prototype.getTime.call(value));
    } else if (depth >= this.maxDepth) {
      throw BadValue.tooDeep(this.maxDepth);
    } else if (kind === "object") {
      this.properties(value, depth + 1);
    } else if (kind === "array") {
      this.elements(value as unknown[], depth + 1);
      refuseExtraProperties(value, (value as unknown[]).length);
    } else {
      const start = this.out.open(Extension[kind]);
      if (kind === "map") this.entries(value as Map<unknown, unknown>, depth + 1);
      else if (kind === "set") this.members(value as Set<unknown>, depth + 1);
      else this.properties(value, depth + 1);
      this.out.close(start);
    }
  }

  protected property(owner: object, key: string): unknown {
    return (owner as Record<string, unknown>)[key];
  }

  private properties(owner: object, depth: number): void {
    const keys = keysOf(owner);
    this.out.mapHead(keys.length);
    for (const key of keys) {
      try {
        this.out.string(key);
        this.value(this.property(owner, key), depth);
      } catch (error) {
        throw BadValue.at(error, owner, propertyStep(key));
      }
    }
  }

  private entries(map: Map<unknown, unknown>, depth: number): void {
    refuseExtraProperties(map, 0);
    this.out.mapHead(map.size);
    let index = 0;
    Map.prototype.forEach.call(map, (item, key) => {
      let inKey = true;
      try {
        this.value(key, depth);
        inKey = false;
        this.value(item, depth);
      } catch (error) {
        throw BadValue.at(error, map, inKey ? `.keys()[${index}]` : mapStep(key, index));
      }
      index++;
    });
  }

  private members(set: Set<unknown>, depth: number): void {
    refuseExtraProperties(set, 0);
    this.out.arrayHead(set.size);
    let index = 0;
    Set.prototype.forEach.call(set, (member) => {
      try {
        this.value(member, depth);
      } catch (error) {
        throw BadValue.at(error, set, `.values()[${index}]`);
      }
      index++;
    });
  }
}

const REMEMBERED_NODES = 256;

/** Writes an object out each time it is met, so that equal values give equal bytes however they share parts. */
export class TreeEncoder extends Encoder {
  /** Large parts are copied rather than walked again: a few objects can unfold into billions. */
  private written: Map<object, { start: number; end: number; depth: number }> | undefined;

  protected object(value: object, depth: number): void {
    const earlier = this.written?.get(value);
    if (earlier && depth <= earlier.depth) {
      this.out.repeat(earlier.start, earlier.end);
      this.nodes += REMEMBERED_NODES;
      return;
    }
    const start = this.out.length;
    const nodes = this.nodes;
    this.contents(value, depth);
    if (this.nodes - nodes >= REMEMBERED_NODES) {
      this.written ??= new Map();
      this.written.set(value, { start, end: this.out.length, depth });
    }
  }
}
