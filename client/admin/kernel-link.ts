// A connection to one kernel, for the admin requests that it answers by itself.
import { NO_BYTES, Reader } from "../../core/bytes.js";
import type { HostInfo } from "../../core/cluster.js";
import type { KeyKind } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { encodeValue } from "../../core/values/index.js";
import { readResult } from "../../objects/result.js";
import type { AdminRequest, HostReport } from "../../protocol/admin.js";
import {
  CLIENT_PROTOCOL_VERSION,
  finishPacket,
  type KeyReport,
  readState,
  startPacket,
  ToClient,
  ToKernel,
} from "../../protocol/packets.js";
import type { Dial, Pipe } from "../transport/dial.js";

/** A fault meant for one host must not reach another because the file has their addresses mixed up. */
function greetingProblem(host: HostInfo, packet: Buffer): string | undefined {
  const r = new Reader(packet, 1);
  const version = r.uint();
  if (version !== CLIENT_PROTOCOL_VERSION) return `it speaks client protocol ${version}, from another release of idps`;
  return readState(r, version).host === host.id ? undefined : "another host's kernel answers at its address";
}

function requestPacket(number: number, request: AdminRequest): Buffer {
  return finishPacket(startPacket(ToKernel.admin).uint(number).raw(encodeValue(request, "request")));
}

export class KernelLink {
  private lastNumber = 0;
  private onAnswer: ((packet: Reader) => void) | undefined;
  private onFailure: ((error: IdpsError) => void) | undefined;
  private pipe: Pipe | undefined;
  private failure: IdpsError | undefined;
  private firstAnswer: Buffer = NO_BYTES;

  private constructor(readonly host: HostInfo) {}

  /**
   * Dials every LAN at once, and keeps the first to bring a whole report.
   * A handshake shows too little: it also passes a link that drops large packets.
   */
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
        if (problem) {
          errors.push(new IdpsError("UNAVAILABLE", problem));
          settle(undefined);
          return;
        }
        greeted.add(pipe);
        pipe.send(requestPacket(0, { op: "status" }));
        // A host that has just shaken hands is alive, and must not count as down for having used up the time.
        clearTimeout(timer);
        timer = setTimeout(() => settle(undefined), Math.max(deadlineMs - performance.now(), timeoutMs / 4));
      };
      const race = (pipe: Pipe, packet: Buffer): void => {
        const r = new Reader(packet);
        // A full kernel still answers these requests.
        if (packet[0] === ToClient.full) return;
        if (!greeted.has(pipe)) greet(pipe, packet);
        else if (r.u8() === ToClient.admin && r.uint() === 0) {
          link.firstAnswer = r.rest();
          settle(pipe);
        }
      };
      const greeted = new Set<Pipe>();
      const deadlineMs = performance.now() + timeoutMs;
      let timer = setTimeout(() => settle(undefined), timeoutMs);
      const pipes = host.addresses.map((address, lan) => {
        const pipe: Pipe = dial(address, lan, {
          onActivity: () => {},
          onPacket: (packet) => (link.pipe ? link.onAnswer?.(new Reader(packet)) : race(pipe, packet)),
          onClose: (error) => {
            if (link.pipe) link.fail(error.message);
            else if (errors.push(error) === pipes.length) settle(undefined);
          },
        });
        return pipe;
      });
    });
  }

  /** What the kernel said of itself when the link was opened. */
  get firstReport(): HostReport {
    return readResult(this.firstAnswer) as HostReport;
  }

  private fail(why: string): void {
    this.failure ??= new IdpsError("UNAVAILABLE", `Lost ${this.host.name}: ${why}.`, "unknown");
    this.onFailure?.(this.failure);
  }

  /** One request at a time. */
  ask(request: AdminRequest, timeoutMs: number): Promise<unknown> {
    return this.exchange((number) => requestPacket(number, request), timeoutMs);
  }

  askKeys(timeoutMs: number): Promise<Record<KeyKind, KeyReport>> {
    const packetOf = (number: number): Buffer => finishPacket(startPacket(ToKernel.keys).uint(number));
    return this.exchange(packetOf, timeoutMs) as Promise<Record<KeyKind, KeyReport>>;
  }

  private async exchange(packetOf: (number: number) => Buffer, timeoutMs: number): Promise<unknown> {
    if (this.failure) throw this.failure;
    const number = ++this.lastNumber;
    const timer = setTimeout(() => this.fail("it does not answer"), timeoutMs);
    const answer = new Promise<Buffer>((resolve, reject) => {
      this.onAnswer = (r) => r.u8() === ToClient.admin && r.uint() === number && resolve(r.rest());
      this.onFailure = reject;
      this.pipe?.send(packetOf(number));
    });
    return readResult(await answer.finally(() => clearTimeout(timer)));
  }

  close(): void {
    this.pipe?.close();
  }
}

export async function reportOf(dial: Dial, host: HostInfo, timeoutMs: number): Promise<HostReport> {
  const link = await KernelLink.open(dial, host, timeoutMs);
  link.close();
  return link.firstReport;
}

export async function askOnce(dial: Dial, host: HostInfo, request: AdminRequest, timeoutMs: number): Promise<unknown> {
  const link = await KernelLink.open(dial, host, timeoutMs);
  return link.ask(request, timeoutMs).finally(() => link.close());
}
