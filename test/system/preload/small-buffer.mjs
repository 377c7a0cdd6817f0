// Does to one kernel's sockets what a low net.core.rmem_max does, which cannot be set for one namespace.
import { Socket } from "node:dgram";

const { setRecvBufferSize } = Socket.prototype;
Socket.prototype.setRecvBufferSize = function (bytes) {
  // Linux doubles what it is asked for.
  setRecvBufferSize.call(this, Math.min(bytes, 32 * 1024));
};
