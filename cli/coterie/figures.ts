// Puts counts, availability and downtime into words.
import type { Availability } from "../../coterie/index.js";

const YEAR_SECONDS = 365.25 * 86_400;
const UNITS = [
  ["days", 86_400],
  ["hours", 3600],
  ["minutes", 60],
  ["seconds", 1],
  ["ms", 0.001],
] as const;

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
}

export const downtimeSeconds = (availability: number): number => (1 - availability) * YEAR_SECONDS;

function duration(seconds: number): string {
  const unit = UNITS.find(([, size]) => seconds >= size);
  return unit ? `${(seconds / unit[1]).toPrecision(3)} ${unit[0]}` : "under 1 ms";
}

/** A year's downtime: for an estimate, the range that its error allows. */
export function downtime({ availability, estimate, error }: Availability): string {
  if (!estimate) return duration(downtimeSeconds(availability));
  const most = duration(downtimeSeconds(Math.max(0, availability - error)));
  return availability + error >= 1 ? `up to ${most}` : `${duration(downtimeSeconds(availability + error))} to ${most}`;
}

/** Enough decimals of a percentage to show `digits` of `small`. */
function decimalsFor(small: number, digits: number): number {
  return small <= 0 ? 0 : Math.min(13, Math.max(2, digits - 1 - Math.floor(Math.log10(100 * small))));
}

/** With as many nines as it takes to show what is missing. */
export function percent(share: number): string {
  return `${(100 * share).toFixed(decimalsFor(1 - share, 4))}%`;
}

export function percentWithError({ availability, estimate, error }: Availability): string {
  if (!estimate) return percent(availability);
  const [figure, margin] = [availability, error].map((share) => (100 * share).toFixed(decimalsFor(error, 2)));
  return `${figure}% ± ${margin}%`;
}
