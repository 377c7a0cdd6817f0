export { type CallOptions, type Cluster, type ConnectOptions, connect } from "./client/cluster.js";
export { type ErrorCode, IdpsError, ObjectError, type Outcome } from "./core/errors.js";
export {
  type LooseStub,
  type ObjectClass,
  type ObjectContext,
  type ObjectTypes,
  ReplicatedObject,
  type Stub,
} from "./objects/api.js";
