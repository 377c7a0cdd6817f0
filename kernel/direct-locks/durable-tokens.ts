// Keeps the fencing tokens of quorum locks rising across restarts. It saves an upper bound on them ahead of time,
// so that few grants wait for the disk.
import type { TokenStore } from "../../locks/quorum/controller.js";
import type { Uses } from "../parts.js";

export class DurableTokens implements TokenStore {
  private highest: number;
  private written: number;
  /** When each unfinished write began. */
  private readonly writesMs: number[] = [];

  constructor(private readonly host: Uses<"clock" | "config" | "ledger" | "self" | "store" | "time">) {
    this.highest = this.written = host.store.hardState.tokenCeiling ?? 0;
  }

  /** The disk keeps new holders waiting for so long that they should ask other hosts. */
  get isStuck(): boolean {
    const { clock, config } = this.host;
    return clock.steadyMs - (this.writesMs[0] ?? Infinity) > config.leaseMs / 2;
  }

  /** False while there is nothing to start from but a clock that may be wrong, and another host could be asked. */
  get canIssue(): boolean {
    const { config, self, time } = this.host;
    const sharesAlone = config.locks.some(({ hosts }) => hosts.length === 1 && hosts[0] === self.id);
    return this.highest > 0 || time.isCompared || sharesAlone;
  }

  floor(): number {
    const { clock, config, ledger, time } = this.host;
    // The clock stands in for a disk that was lost or never had a token. While it may be wrong, the disk is enough.
    if (!time.isCompared && this.highest > 0 && config.hosts.length > 1) return this.highest;
    const { nowMs, tokenLeadMs } = ledger.directory;
    return Math.max(this.highest, (Math.max(nowMs, Math.floor(clock.wallMs)) + tokenLeadMs) * 1000);
  }

  keep(token: number, done: () => void): void {
    const { clock, config, store } = this.host;
    const reserve = config.leaseMs * 1000;
    this.highest = Math.max(this.highest, token);
    if (token + reserve / 2 > (store.hardState.tokenCeiling ?? 0)) {
      store.persist({ tokenCeiling: token + reserve });
      this.writesMs.push(clock.steadyMs);
      store.afterSync(() => {
        this.written = token + reserve;
        this.writesMs.shift();
      });
    }
    if (token <= this.written) done();
    else store.afterSync(done);
  }
}
