// A kernel's cluster and client keys. It follows their files, so that a change of keys takes no restart.
import { followFile } from "../../core/config/files.js";
import { acceptedKeys, KEY_KINDS, type KeyKind, type Keys, keyPath, readKeys } from "../../core/config/keys.js";
import type { LoadedConfig } from "../../core/config/load.js";
import type { Log } from "../../core/log.js";
import { keyId } from "../../core/psk.js";

const describe = (keys: Keys): string =>
  Object.entries(keys)
    .map(([role, key]) => `${role} ${keyId(key)}`)
    .join(", ");

export class KeyRing {
  private readonly keys: Record<KeyKind, Keys>;

  constructor(
    private readonly loaded: LoadedConfig,
    private readonly logger: Log,
  ) {
    this.keys = { cluster: readKeys(loaded, "cluster"), client: readKeys(loaded, "client") };
  }

  get cluster(): Buffer {
    return this.keys.cluster.current;
  }

  get client(): Buffer {
    return this.keys.client.current;
  }

  /** The same object for as long as the keys are the same. */
  of(kind: KeyKind): Keys {
    return this.keys[kind];
  }

  accepts(kind: KeyKind, key: Buffer): boolean {
    return acceptedKeys(this.keys[kind]).some((accepted) => accepted.equals(key));
  }

  /** Gives a function that stops following. */
  follow(onChange: () => void): () => void {
    const stops = KEY_KINDS.map((kind) =>
      followFile(
        keyPath(this.loaded, kind),
        () => this.reread(kind) && onChange(),
        (message) => this.logger.warn({}, `going on with the ${kind} key as it was: ${message}`),
      ),
    );
    return () => {
      for (const stop of stops) stop();
    };
  }

  private reread(kind: KeyKind): boolean {
    const keys = readKeys(this.loaded, kind);
    if (describe(keys) === describe(this.keys[kind])) return false;
    // One wrong copy must not cut a running host off.
    if (!acceptedKeys(keys).some((key) => this.accepts(kind, key)))
      throw new Error(`${kind}.key now has none of the keys in use. If that is meant, restart the kernel`);
    this.keys[kind] = keys;
    this.logger.info({}, `${kind}.key has changed: ${describe(keys)}`);
    return true;
  }
}
