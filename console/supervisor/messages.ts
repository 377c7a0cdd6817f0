// What a kernel and its HTTP process tell each other.
import type { LoadedConfig } from "../../core/config/index.js";

/** How often the HTTP process shows that it is not frozen. */
export const PULSE_MS = 2000;

export interface HttpSetup {
  /** As the kernel read it: the file may have changed since. */
  readonly loaded: LoadedConfig;
  readonly hostName: string;
  readonly allowFaults: boolean;
}

/** A connection comes with its socket. */
export type ToServer = { readonly is: "setup"; readonly setup: HttpSetup } | { readonly is: "connection" };

export type FromServer =
  | { readonly is: "ready" }
  | { readonly is: "pulse" }
  /** With the number of connections that it has had, so that the kernel can tell if another is on its way. */
  | { readonly is: "idle"; readonly connections: number }
  | { readonly is: "trouble"; readonly message: string };
