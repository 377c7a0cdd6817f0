// Asks the hosts who holds and awaits each lock. It waits for no quorum.
import type { LoadedConfig } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { type HostLocks, type LocksReport, mergeLocks } from "../../locks/report.js";
import { dialWith } from "../transport/dial.js";
import { askOnce } from "./kernel-link.js";
import { type HostAnswer, isReady, STATUS_TIMEOUT_MS, survey } from "./status.js";

interface LockList extends LocksReport {
  /** Why the list may be out of date, or lack locks. */
  readonly warnings: readonly string[];
}

export async function listLocks(loaded: LoadedConfig, timeoutMs = STATUS_TIMEOUT_MS): Promise<LockList> {
  const dial = dialWith(loaded, "client");
  const answers = await survey(dial, loaded.config.hosts, timeoutMs);
  const ask = ({ host }: HostAnswer) =>
    askOnce(dial, host, { op: "locks" }, Math.max(timeoutMs, 5000)) as Promise<HostLocks>;
  const hasShares = loaded.config.locks.some(({ strategy }) => strategy !== "ordered");
  return gatherLocks(answers, hasShares, ask);
}

/** The table is that of the host which is furthest on. Shares come from all. */
export async function gatherLocks(
  answers: readonly HostAnswer[],
  hasShares: boolean,
  ask: (answer: HostAnswer) => Promise<HostLocks>,
): Promise<LockList> {
  const rank = ({ report }: HostAnswer): number => (report ? 2 * report.position + Number(isReady(report)) : 0);
  const up = answers.filter(({ report }) => report).sort((a, b) => rank(b) - rank(a));
  const heard = new Map<HostAnswer, HostLocks>();
  const hear = async (answer: HostAnswer): Promise<void> => {
    try {
      heard.set(answer, await ask(answer));
    } catch (error) {
      if (!(error instanceof IdpsError && error.code === "UNAVAILABLE")) throw error;
    }
  };
  if (hasShares) await Promise.all(up.map(hear));
  else for (const answer of up) if (heard.size === 0) await hear(answer);
  const newest = up.find((answer) => heard.has(answer))?.report;
  if (!newest) throw new IdpsError("UNAVAILABLE", 'No host answers. Start each with "idps kernel --host NAME".');

  const warnings: string[] = [];
  if (!isReady(newest)) {
    const why = newest.state === "joining" ? "is still joining" : "hears no sequencer";
    warnings.push(`${newest.name} ${why}, so its list of ordered locks may be out of date.`);
  }
  const silent = answers.filter((answer) => !heard.has(answer)).map(({ host }) => host.name);
  if (hasShares && silent.length > 0)
    warnings.push(`${silent.join(", ")} did not answer, so quorum and ring locks may be missing.`);
  return { ...mergeLocks(up.flatMap((answer) => heard.get(answer) ?? [])), warnings };
}
