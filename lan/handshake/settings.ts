// The settings that hosts exchange when they meet, and how they are compared.
import { digest } from "../../core/digest.js";
import { type Versions, versionsFromText } from "../../core/versions.js";

const MAX_SETTING_BYTES = 48;
/** The one entry that hosts need not share. */
export const VERSIONS = "versions";

type Settings = ReadonlyMap<string, string>;

export const shared = (settings: Settings) => new Map([...settings].filter(([name]) => name !== VERSIONS));

export function versionsIn(settings: Settings | undefined): Versions | undefined {
  const text = settings?.get(VERSIONS);
  return text === undefined ? undefined : versionsFromText(text);
}

/** Cuts text to a number of UTF-8 bytes, marking the cut. */
export function shorten(text: string, maxBytes: number): string {
  if (Buffer.byteLength(text) <= maxBytes) return text;
  const kept = Buffer.from(text).toString("utf8", 0, maxBytes - 3);
  return `${kept.replace(/\uFFFD$/, "")}...`;
}

/** A hello must fit one frame, so a long value travels as its beginning and a digest. */
export function settingsToSend(settings: Readonly<Record<string, string>>): Map<string, string> {
  const brief = (value: string) =>
    Buffer.byteLength(value) <= MAX_SETTING_BYTES
      ? value
      : shorten(value, 30) + digest(Buffer.from(value)).toString("hex", 0, 8);
  return new Map(Object.entries(settings).map(([name, value]) => [name, brief(value)]));
}

interface Party {
  readonly name: string;
  readonly settings: Settings;
}

export function describeDifference(a: Party, b: Party): string | undefined {
  const show = (party: Party, name: string) => `${party.settings.get(name) ?? "not set"} on ${party.name}`;
  const differences = [...new Set([...a.settings.keys(), ...b.settings.keys()])]
    .filter((name) => a.settings.get(name) !== b.settings.get(name))
    .map((name) => `${name} is ${show(a, name)} but ${show(b, name)}`);
  return differences.length > 0 ? `settings differ: ${differences.join("; ")}` : undefined;
}
