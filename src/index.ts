export { type Cluster, type ConnectOptions, connect } from "./client/cluster.js";
export type { WaitOptions } from "./client/connection.js";
export type { Transaction, TransactionLock, TransactionLockOptions } from "./client/locks/attempt.js";
export type { Lock, LockOptions } from "./client/locks/lock.js";
export type { CallOptions } from "./client/stubs.js";
export { type ErrorCode, IdpsError, ObjectError, type Outcome } from "./core/errors.js";
export { ReachableGraph } from "./locks/reachable.js";
export type { LockMode, LockType } from "./locks/table/model.js";
export {
  type LooseStub,
  type ObjectClass,
  type ObjectContext,
  type ObjectTypes,
  ReplicatedObject,
  type Stub,
} from "./objects/api.js";
