export { type Cluster, type ConnectOptions, connect } from "./client/cluster.js";
export type { WaitOptions } from "./client/connection/wait-options.js";
export type { Floor, Group, GroupMember, GroupMessage, GroupOptions } from "./client/group/api.js";
export type { LockOptions } from "./client/locks/acquire.js";
export type { Lock } from "./client/locks/lock.js";
export type { Transaction, TransactionLock, TransactionLockOptions } from "./client/locks/transaction.js";
export type { CallOptions, ObjectName } from "./client/objects/calls.js";
export type { ServeOptions, Service, ServiceCall } from "./client/services/service.js";
export type { SubscribeOptions, Subscription, TopicEvent } from "./client/topics/subscription.js";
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
