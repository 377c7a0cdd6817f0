export { type Cluster, type ConnectOptions, connect } from "./client/cluster.js";
export type { WaitOptions } from "./client/connection.js";
export type { Floor, Group, GroupMember, GroupMessage, GroupOptions } from "./client/group/api.js";
export type { Transaction, TransactionLock, TransactionLockOptions } from "./client/locks/attempt.js";
export type { Lock, LockOptions } from "./client/locks/lock.js";
export type { ObjectName } from "./client/operations.js";
export type { ServeOptions, Service, ServiceCall } from "./client/services/service.js";
export type { CallOptions } from "./client/stubs.js";
export type { SubscribeOptions, Subscription, TopicEvent } from "./client/subscription.js";
export { type ErrorCode, IdpsError, ObjectError, type Outcome } from "./core/errors.js";
export { ReachableGraph } from "./locks/reachable.js";
export type { LockMode, LockType } from "./locks/table/model.js";
export {
  type Award,
  type CronOptions,
  type EventInfo,
  type LooseStub,
  type ObjectClass,
  type ObjectContext,
  type ObjectTypes,
  type OneWayStub,
  ReplicatedObject,
  type ServiceStub,
  type Stub,
} from "./objects/api.js";
