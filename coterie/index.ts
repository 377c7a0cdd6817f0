// The public surface of idps/coterie: the mathematics of quorums.
export { IdpsError } from "../core/errors.js";
export { type Availability, availability } from "./availability.js";
export { dominates, dominationWitness, graphDominationWitness } from "./domination.js";
export { localMajority, type Processes, parseProcesses } from "./local.js";
export { coterieOf, type Link, majority, type Network, parseNetwork, weightedMajority } from "./network.js";
export { type OptimizeOptions, type Optimum, optimize } from "./optimal.js";
export { type Plan, reassign, replace } from "./reassign.js";
export { faultyAtLeast, type Risk, type Tail } from "./reliability.js";
export type { Progress, SamplingOptions } from "./sampling.js";
export type { Coterie } from "./sets.js";
export { checkCoterie, type Flaw, findFlaw } from "./validity.js";
