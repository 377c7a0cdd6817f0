// Turns the ledger's changes, which are the same everywhere, into what this one host has to do.
import type { Replicas } from "../../objects/replicas/replicas.js";
import type { VoteSender } from "../../objects/voting/vote-sender.js";
import type { Admin } from "../admin/admin.js";
import type { Incidents } from "../admin/incidents.js";
import type { DirectLockServer } from "../direct-locks/direct-lock-server.js";
import type { Gateway } from "../gateway/gateway.js";
import type { Witnesses } from "../gateway/witnesses.js";
import type { LedgerObserver } from "../ledger/ledger.js";
import type { CommandOutbox } from "../order/command-outbox.js";
import type { Uses } from "../parts.js";
import type { TimerScheduler } from "../time/timer-scheduler.js";

const WARNINGS_A_SECOND = 10;

interface Parts {
  readonly replicas: Replicas;
  readonly voteSender: VoteSender;
  readonly gateway: Gateway;
  readonly outbox: CommandOutbox;
  readonly admin: Admin;
  readonly incidents: Incidents;
  readonly direct: DirectLockServer;
  readonly witnesses: Witnesses;
  timerScheduler(): TimerScheduler | undefined;
  onMembership(): void;
}

export function observe(
  host: Uses<"clock" | "joined" | "ledger" | "logger" | "nameOf" | "self" | "versionDifferences">,
  parts: Parts,
): LedgerObserver {
  const { replicas, voteSender, gateway, outbox, admin } = parts;
  const self = host.self.id;
  let second = 0;
  let warnings = 0;
  const warn = (fields: Record<string, unknown>, message: string): void => {
    const now = Math.floor(host.clock.steadyMs / 1000);
    if (now !== second) [second, warnings] = [now, 0];
    if (!host.joined || ++warnings > WARNINGS_A_SECOND) return;
    host.logger.warn(fields, message);
    parts.incidents.noteTrouble(message);
  };
  const withVersions = (message: string): string =>
    host.versionDifferences ? `${message} (the hosts differ: ${host.versionDifferences})` : message;

  return {
    onCall(call) {
      replicas.wake(call.object);
      if (host.joined) admin.calls++;
    },
    onRedirected: (call) => voteSender.redirect(call),
    onAnswer: (call, answer) => replicas.onAnswer(call, answer),
    onUnanswerable: (call, counter) => replicas.onUnanswerable(call, counter),
    onWanted: (call) => replicas.onWanted(call),
    onDoubt: (call) => gateway.query(call.session, call.request),
    onSaveRequested: (object) => replicas.wake(object),
    onBase: (object) => replicas.onBase(object),
    onRebuild(object, id) {
      if (id === self) replicas.onRebuild(object);
    },
    onRolledBack: (object, first) => replicas.onRolledBack(object, first),
    onOutvoted(object, id) {
      const report = { object: object.name, host: host.nameOf(id), position: host.ledger.position + 1 };
      if (host.joined) admin.noteOutvoted(report);
      warn(
        { object: report.object, outvoted: report.host },
        withVersions(`the replica of ${report.object} on ${report.host} was outvoted and is being rebuilt`),
      );
    },
    onTrouble(object, what) {
      const message = `${object.name}: ${what}`;
      warn({ object: object.name }, what.includes("not deterministic") ? withVersions(message) : message);
    },
    onPlacement: () => replicas.onPlacement(),
    onRemoved: (object) => replicas.onRemoved(object),
    onTimer(timer, since) {
      // A host that is replaying its log sees timers long after they were set.
      if (since === "now" && host.joined) timer.ownDueMs = host.clock.timerMs + timer.delayMs;
      parts.timerScheduler()?.add(timer, since === "refused");
    },
    onPublished: (topic) => gateway.feeds.onPublished(topic),
    onDeadlock(cycle) {
      if (host.joined) parts.incidents.noteDeadlock(cycle);
    },
    onIgnored: (origin) => outbox.onIgnored(origin),
    onOpened(id, token, session) {
      if (id === self) gateway.onOpened(token, session);
    },
    onResult(session, request, result) {
      gateway.answerOnceWitnessed(host.ledger.position + 1, session.id, request, result);
    },
    onNotice: (session, number, notice) => gateway.notify(session.id, number, notice),
    onExpired(id, session, first) {
      if (id === self) gateway.onExpired(session, first);
    },
    onRingPulse(id, number) {
      // A host that missed a change of view would otherwise go on granting locks in the old one.
      if (id === self) parts.witnesses.hold(host.ledger.position + 1, undefined, () => parts.direct.onPulse(number));
    },
    onMembership: parts.onMembership,
  };
}
