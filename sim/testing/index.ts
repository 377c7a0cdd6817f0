// What `idps/testing` exports.
export type { LogLine } from "../world/world.js";
export { type SimulateOptions, type Simulation, simulate } from "./simulation.js";
