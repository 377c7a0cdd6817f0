export const count = (value: number): string => Math.round(value).toLocaleString("en-US");

export const hex = (checksum: number): string => (checksum >>> 0).toString(16).padStart(8, "0");

export const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`;
