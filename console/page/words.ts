// Formats numbers, times and names for the page.
export const count = (number: number): string => Math.round(number).toLocaleString("en");

export const clock = (timeMs: number): string => new Date(timeMs).toTimeString().slice(0, 8);

export function moment(timeMs: number, nowMs: number): string {
  const date = new Date(timeMs);
  if (date.toDateString() === new Date(nowMs).toDateString()) return clock(timeMs);
  return `${date.toLocaleDateString("en", { month: "short", day: "numeric" })} ${clock(timeMs)}`;
}

export const list = (names: readonly string[]): string => new Intl.ListFormat("en").format(names);

/** Spells out the characters with which a name could hide or reverse the text around it. */
export function visible(text: string): string {
  const spell = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, spell);
}

export function shorten(text: string, most: number): string {
  const chars = [...text];
  return chars.length > most ? `${chars.slice(0, most - 1).join("")}…` : text;
}
