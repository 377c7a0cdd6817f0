import fc from "fast-check";

/** Checks a property on `numRuns` inputs, the same ones each time. */
export const holds = (numRuns, ...args) => fc.assert(fc.property(...args), { seed: 1, numRuns });
