// A call's arguments and result as JSON, for HTTP and the command line.

import { badInput } from "../core/errors.js";
import { quote, shellWord } from "../core/text.js";

const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;

/** Reads one argument of a call. `index` counts from 0. */
export function parseArgument(text: string, index: number): unknown {
  const refuse = (why: string) => badInput(`argument ${index + 1} ${why}`);
  const asText = (word: string) => shellWord(JSON.stringify(word.length > 80 ? "some text" : word));
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    const advice = /^\s*[[{]/.test(text)
      ? `Put names and text in double quotes, and all of it in single quotes: '{"to": "bob"}'.`
      : `For text, keep the double quotes from the shell: ${asText(text)}.`;
    throw refuse(`is not JSON: ${quote(text)}. ${advice}`);
  }
  const rounded = roundedNumberIn(text);
  if (rounded === undefined) return value;
  throw refuse(`holds ${quote(rounded)}, which a number cannot hold exactly. Pass it as text: ${asText(rounded)}.`);
}

/** The first number in valid JSON that would not be read exactly. */
export function roundedNumberIn(json: string): string | undefined {
  return json.match(STRING_OR_NUMBER)?.find(isRounded);
}

function isRounded(token: string): boolean {
  if (token.startsWith('"')) return false;
  const number = Number(token);
  return !Number.isFinite(number) || (/^-?\d+$/.test(token) && BigInt(token) !== BigInt(number));
}

/** A result as one line of JSON. What JSON lacks is wrapped in an object whose one key names the kind. */
export function resultJson(value: unknown): string {
  return value === undefined ? "null" : json(value);
}

const tagged = (kind: string, value: unknown): string => `{"$${kind}":${json(value)}}`;

function json(value: unknown): string {
  if (value === undefined) return tagged("undefined", true);
  if (typeof value === "bigint") return tagged("bigint", String(value));
  if (Object.is(value, -0)) return "-0";
  if (typeof value === "number" && !Number.isFinite(value)) return tagged("number", String(value));
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${Array.from(value, json).join(",")}]`;
  if (value instanceof Date) return tagged("date", value.toJSON());
  if (value instanceof Map) return tagged("map", [...value]);
  if (value instanceof Set) return tagged("set", [...value]);
  if (value instanceof Uint8Array) return tagged("bytes", Buffer.from(value).toString("base64"));
  const fields = Object.entries(value).map(([key, field]) => `${JSON.stringify(key)}:${json(field)}`);
  return `{${fields.join(",")}}`;
}
