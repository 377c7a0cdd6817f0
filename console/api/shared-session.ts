// A client session that HTTP requests share. An open one writes to the log, so it lasts only while it is used.
import { Connection } from "../../client/connection/connection.js";
import { nodePlatform } from "../../client/connection/platform.js";
import { credentialsFor } from "../../client/transport/dial.js";
import type { LoadedConfig } from "../../core/config/index.js";

const IDLE_MS = 30_000;

export class SharedSession {
  private connection: Connection | undefined;
  private users = 0;
  private readonly idle = setTimeout(() => this.closeIfIdle(), IDLE_MS).unref();

  constructor(private readonly loaded: LoadedConfig) {}

  /** It does not wait for a session: requests queue until there is one, each to its own deadline. */
  async use<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    this.connection ??= new Connection(this.loaded.config, nodePlatform(credentialsFor(this.loaded, "client")));
    this.users++;
    try {
      return await work(this.connection);
    } finally {
      this.users--;
      this.idle.refresh();
    }
  }

  private closeIfIdle(): void {
    if (this.users > 0) return;
    void this.connection?.close();
    this.connection = undefined;
  }
}
