// Every feature that the ledger keeps beside the objects themselves. A new one gets a folder, and its lines here.
import type { Directory } from "./directory/directory.js";
import type { ObjectRecord } from "./directory/object-record.js";
import { KeyedCalls } from "./idempotency/keyed-calls.js";
import { Jobs } from "./jobs/jobs.js";
import { Registrations } from "./registrations/registrations.js";
import { type Servers, Services } from "./services/services.js";
import { type TimerObserver, Timers } from "./timers/timers.js";
import { type TopicObserver, Topics } from "./topics/topics.js";
import { Upgrades } from "./upgrades/upgrades.js";

/** Timers and registrations together. */
const MAX_ATTACHMENTS = 2_000_000;

export type FeatureObserver = TimerObserver & TopicObserver;
export type Features = ReturnType<typeof installFeatures>;

export function installFeatures(directory: Directory, observer: FeatureObserver, servers: Servers) {
  const hasRoom = (object: ObjectRecord): boolean => {
    if (timers.all.size + registrations.all.size < MAX_ATTACHMENTS) return true;
    directory.observer.onTrouble(object, `a timer or subscription was dropped: the cluster has ${MAX_ATTACHMENTS}`);
    return false;
  };
  const { pending } = directory;
  const timers = new Timers(directory, observer, hasRoom);
  const registrations = new Registrations(directory, hasRoom);
  const topics = new Topics(directory, registrations, observer);
  const services = new Services(directory, timers, servers);
  const jobs = new Jobs(directory, timers, registrations);
  const upgrades = new Upgrades(directory, timers);
  const keyedCalls = new KeyedCalls(directory);
  // Checkpoints depend on the order of both lists, so add at their ends.
  pending.kinds.push(services, jobs, upgrades);
  directory.features.push(topics, registrations, timers, pending, keyedCalls, services, jobs, upgrades);
  return { timers, topics, services, jobs, upgrades, keyedCalls };
}
