import { Reader } from "../../core/bytes.js";
import type { HostInfo } from "../../core/cluster.js";
import { IdpsError } from "../../core/errors.js";
import { encodeValue } from "../../core/values/index.js";
import type { AdminRequest } from "../../kernel/serve/admin-types.js";
import {
  CLIENT_PROTOCOL_VERSION,
  finishPacket,
  readState,
  startPacket,
  ToClient,
  ToKernel,
} from "../../kernel/serve/protocol.js";
import { readResult } from "../../objects/result.js";
import type { Dial, Pipe } from "../transport.js";

/** A fault meant for one host must not reach another because the file has their addresses mixed up. */
function greetingProblem(host: HostInfo, packet: Buffer): string | undefined {
  const r = new Reader(packet, 1);
  const version = r.uint();
  if (version !== CLIENT_PROTOCOL_VERSION) return `it speaks client protocol ${version}, from another release of idps`;
  return readState(r, version).host === host.id ? undefined : "another host's kernel answers at its address";
}

/** A connection to one kernel, for requests that it answers by itself. */
export class KernelLink {
  private lastNumber = 0;
  private onAnswer: ((number: number, result: Buffer) => void) | undefined;
  private onFailure: ((error: IdpsError) => void) | undefined;
  private pipe: Pipe | undefined;
  private failure: IdpsError | undefined;

  private constructor(readonly host: HostInfo) {}

  /** Dials every LAN at once, and keeps the first that answers. */
  static open(dial: Dial, host: HostInfo, timeoutMs: number): Promise<KernelLink> {
    const link = new KernelLink(host);
    return new Promise((resolve, reject) => {
      const errors: IdpsError[] = [];
      const settle = (winner: Pipe | undefined): void => {
        clearTimeout(timer);
        link.pipe = winner;
        for (const pipe of pipes) if (pipe !== winner) pipe.close();
        const why = errors.map(({ message }) => message).join("; ") || "it does not answer";
        if (winner) resolve(link);
        else
          reject(
            errors.find(({ code }) => code === "BAD_KEY") ??
              new IdpsError("UNAVAILABLE", `Cannot reach ${host.name}: ${why}. Check that its kernel is running.`),
          );
      };
      const greet = (pipe: Pipe, packet: Buffer): void => {
        const problem = greetingProblem(host, packet);
        if (problem) errors.push(new IdpsError("UNAVAILABLE", problem));
        settle(problem ? undefined : pipe);
      };
      const timer = setTimeout(() => settle(undefined), timeoutMs);
      const pipes = host.addresses.map((address, lan) => {
        const pipe: Pipe = dial(address, lan, {
          onActivity: () => {},
          onPacket: (packet) => (link.pipe ? link.onPacket(packet) : greet(pipe, packet)),
          onClose: (error) => {
            if (link.pipe) link.fail(error.message);
            else if (errors.push(error) === pipes.length) settle(undefined);
          },
        });
        return pipe;
      });
    });
  }

  private onPacket(packet: Buffer): void {
    const r = new Reader(packet);
    if (r.u8() === ToClient.admin) this.onAnswer?.(r.uint(), r.rest());
  }

  private fail(why: string): void {
    this.failure ??= new IdpsError("UNAVAILABLE", `Lost ${this.host.name}: ${why}.`, "unknown");
    this.onFailure?.(this.failure);
  }

  /** One request at a time. */
  async ask(request: AdminRequest, timeoutMs: number): Promise<unknown> {
    if (this.failure) throw this.failure;
    const number = ++this.lastNumber;
    const timer = setTimeout(() => this.fail("it does not answer"), timeoutMs);
    const answer = new Promise<Buffer>((resolve, reject) => {
      this.onAnswer = (answered, result) => answered === number && resolve(result);
      this.onFailure = reject;
      this.pipe?.send(finishPacket(startPacket(ToKernel.admin).uint(number).raw(encodeValue(request, "request"))));
    });
    return readResult(await answer.finally(() => clearTimeout(timer)));
  }

  close(): void {
    this.pipe?.close();
  }
}

export async function askOnce(dial: Dial, host: HostInfo, request: AdminRequest, timeoutMs: number): Promise<unknown> {
  const link = await KernelLink.open(dial, host, timeoutMs);
  return link.ask(request, timeoutMs).finally(() => link.close());
}
