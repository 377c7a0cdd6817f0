import { followFile } from "../core/config/follow.js";
import { type LoadedConfig, loadConfig } from "../core/config/index.js";
import type { Setup } from "./handover.js";

/** The kernel's settings, with the other hosts where the file has them now: they move without a restart of this one. */
export function withLatestAddresses({ loaded, hostName }: Setup): LoadedConfig {
  const latest = { ...loaded };
  followFile(loaded.path, () => {
    const listed = loadConfig(loaded.path).config.hosts;
    const hosts = latest.config.hosts.map((host) => {
      const now = host.name.normalize() === hostName.normalize() ? host : listed.find(({ id }) => id === host.id);
      return { ...host, addresses: (now ?? host).addresses };
    });
    latest.config = { ...latest.config, hosts };
  });
  return latest;
}
