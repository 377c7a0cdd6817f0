// Lists who holds and waits for each lock.
import type { LocksReport, LockUse, ResourceReport } from "../../locks/report.js";
import type { CliCommand } from "../common/command.js";
import { columns, print, warn } from "../common/output.js";

export function register(program: CliCommand): void {
  program
    .command("locks")
    .description("list who holds, waits for and claims each lock")
    .option("--json", "print them as JSON, with the edges of the wait graph")
    .timeout("how long each host has to answer (default: 1)")
    .examples("idps locks")
    .action(async ({ json, timeout }: { json?: boolean; timeout?: number }, command: CliCommand) => {
      const { listLocks } = await import("../../client/admin/locks.js");
      const report = await listLocks(command.config(), timeout);
      for (const warning of report.warnings) warn(`warning: ${warning}`);
      print(json ? JSON.stringify(report) : locksText(report).join("\n"));
    });
}

export function locksText({ locks, count }: LocksReport): string[] {
  if (count === 0) return ["No lock is held, waited for or claimed."];
  const lines = columns(["NAME", "STATE", "MODE", "TYPE", "TOKEN", "BY"], locks.flatMap(rows));
  return count > locks.length ? [...lines, `… and ${count - locks.length} more locks.`] : lines;
}

function rows(lock: ResourceReport): string[][] {
  const { name, kind, holders, waiters, claims } = lock;
  const shown = kind === "lock" ? name : kind === "quorum" || kind === "ring" ? `${name} (${kind})` : `${kind} ${name}`;
  const row = (state: string, use: LockUse, token = "-") => [shown, state, use.mode, String(use.type), token, use.by];
  const more = (state: string, hidden: number) => (hidden > 0 ? [[shown, state, "-", "-", "-", `${hidden} more`]] : []);
  return [
    ...holders.map((holder) => row("holds", holder, holder.token)),
    ...more("holds", lock.holderCount - holders.length),
    ...waiters.map((waiter) => row("waits", waiter)),
    ...more("waits", lock.waiterCount - waiters.length),
    ...claims.map((claim) => row("claims", claim)),
    ...more("claims", lock.claimCount - claims.length),
  ];
}
