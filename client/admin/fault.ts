// Asks a kernel to inject a fault.
import { findHost, type LoadedConfig } from "../../core/config/index.js";
import type { Fault } from "../../protocol/faults.js";
import { dialWith } from "../transport/tls.js";
import { askOnce } from "./kernel-link.js";

/** Resolves once the kernel has taken the fault, which may be before it shows. */
export async function injectFault(loaded: LoadedConfig, host: string, fault: Fault, timeoutMs = 5000): Promise<void> {
  const target = findHost(loaded.config, host);
  await askOnce(dialWith(loaded, "cluster"), target, { op: "fault", fault }, timeoutMs);
}
