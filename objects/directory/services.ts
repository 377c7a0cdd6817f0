import { ownCopy, type Reader } from "../../core/bytes.js";
import { type Owner, Space } from "../../locks/table/model.js";
import { failureResult } from "../result.js";
import { finishErrand, noRoomForErrand, respond } from "./answers.js";
import { setAlarm } from "./attachments.js";
import type { Job } from "./cooperation.js";
import type { Directory } from "./directory.js";
import type { Call, OwnerRecord, ReplyTo } from "./model.js";

// A service's server is whoever holds the lock of its name, so standing by, leases and takeover are the lock table's.

function serverOf({ locks, tenants }: Directory, service: string): OwnerRecord | undefined {
  const [owner] = locks.resources.get(Space.service + service)?.holders ?? [];
  return tenants.byOwner.get(owner as Owner);
}

export function callService(directory: Directory, call: Call, counter: number, to: ReplyTo, r: Reader): void {
  const [service, timeoutMs, body] = [r.string(), r.uint(), r.rest()];
  const refusal =
    call.tenant && !call.tenant.owner.pinned
      ? failureResult(
          "FORBIDDEN",
          "not-run",
          "A transaction that may run again cannot call a service. Take a type-2 lock first, or use this.ctx.send.",
        )
      : noRoomForErrand(directory);
  if (refusal) {
    respond(directory, to, refusal);
    return;
  }
  const id = directory.nextId++;
  const eventId = `${directory.salt.toString(16)}-${call.object.id}-${call.number}-${counter}`;
  const deadline = setAlarm(directory, id, timeoutMs).id;
  const job = directory.errands.put<Job>({
    is: "job",
    id,
    to,
    deadline,
    service,
    eventId,
    from: call.object.name,
    body: ownCopy(body),
    attempts: 0,
  });
  const server = serverOf(directory, service);
  // A server whose grant is still to be followed up will be given every job then.
  if (server?.isServing) assign(directory, job, server);
}

function assign(directory: Directory, job: Job, server: OwnerRecord): void {
  directory.errands.put(job).attempts++;
  directory.clients.assign(server, job);
}

/** A new server is given all that is unanswered, in order. */
export function onServer(directory: Directory, service: string, server: OwnerRecord): void {
  server.isServing = true;
  for (const errand of directory.errands.all.values())
    if (errand.is === "job" && errand.service === service) assign(directory, errand, server);
}

/** The jobs of a backup go to the servers that were waiting for the restore. */
export function assignRestored(directory: Directory): void {
  for (const errand of directory.errands.all.values()) {
    if (errand.is !== "job") continue;
    const server = serverOf(directory, errand.service);
    if (server?.isServing) assign(directory, errand, server);
  }
}

/**
 * The first result counts, even from a server that has been replaced: it did do the job. One that has outlived its
 * cluster may report another job with the same id.
 */
export function onJobResult(directory: Directory, id: number, eventId: string, result: Buffer): void {
  const job = directory.errands.all.get(id);
  if (job?.is === "job" && job.eventId === eventId) finishJob(directory, job, result, false);
}

export function onJobDeadline(directory: Directory, job: Job): void {
  const name = JSON.stringify(job.service);
  const result =
    job.attempts === 0
      ? failureResult(
          "UNAVAILABLE",
          "not-run",
          `Nobody served ${name} by the call's deadline. Start a process that calls cluster.serve(${name}, …).`,
        )
      : failureResult("TIMEOUT", "unknown", `The service ${name} had not answered by the call's deadline.`);
  finishJob(directory, job, result, true);
}

function finishJob(directory: Directory, job: Job, result: Buffer, isLate: boolean): void {
  const server = serverOf(directory, job.service);
  if (server && (job.attempts > 1 || isLate)) directory.clients.recall(server, job);
  finishErrand(directory, job, result);
}
