import { fork } from "node:child_process";
import { EventEmitter } from "node:events";
import { IncomingMessage, ServerResponse } from "node:http";
import { Socket } from "node:net";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { sharedProbe } from "../../console/api/health.js";
import { holdUnread, sendError } from "../../console/http/replies.js";
import { limitReading } from "../../console/http/server.js";
import { HttpSupervisor } from "../../console/supervisor/http-supervisor.js";
import { type HttpSetup, PULSE_MS } from "../../console/supervisor/messages.js";
import { IdpsError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";

vi.mock("node:child_process");
beforeEach(
  () =>
    void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "performance"] }),
);
afterEach(() => void vi.useRealTimers());

const newResponse = () => new ServerResponse(new IncomingMessage(new Socket()));

test("a large error counts as unread, and is dropped if there is no room", () => {
  const release = holdUnread("x".repeat(127 * MiB));
  const over = new AbortController();
  const statusOfNext = (signal: AbortSignal): number => {
    const response = newResponse();
    sendError(response, new IdpsError("BAD_VALUE", "x".repeat(600_000), "ran"), signal);
    return response.statusCode;
  };
  expect([statusOfNext(over.signal), statusOfNext(over.signal)]).toEqual([500, 503]);
  over.abort();
  expect(statusOfNext(new AbortController().signal)).toBe(500);
  release?.();
});

test("an unread answer has a deadline, which runs from its turn", () => {
  const response = newResponse();
  const socket = new Socket();
  limitReading(response, new AbortController().signal);
  vi.advanceTimersByTime(60_000);
  response.assignSocket(socket);
  vi.advanceTimersByTime(9000);
  expect(socket.destroyed).toBe(false);
  vi.advanceTimersByTime(1000);
  expect(socket.destroyed).toBe(true);
});

test("probes share a report for a moment, even a failed one", async () => {
  const ask = vi.fn(() => Promise.reject(new Error("stalled")));
  const probe = sharedProbe(ask);
  await probe();
  await probe();
  expect(ask).toHaveBeenCalledTimes(1);
  vi.advanceTimersByTime(250);
  await probe();
  expect(ask).toHaveBeenCalledTimes(2);
});

test("a silent HTTP process is killed and replaced, and its sockets are closed", () => {
  const child = Object.assign(new EventEmitter(), { send: vi.fn(), kill: vi.fn() });
  vi.mocked(fork).mockReturnValue(child as unknown as ReturnType<typeof fork>);
  const supervisor = new HttpSupervisor({} as HttpSetup, { debug() {}, info() {}, warn() {}, error() {} });
  const socket = new Socket();
  supervisor.admit(socket);
  for (let pulses = 0; pulses < 30; pulses++) {
    vi.advanceTimersByTime(PULSE_MS);
    child.emit("message", { is: "pulse" });
  }
  expect(child.kill).not.toHaveBeenCalled();
  vi.advanceTimersByTime(30_000);
  expect(child.kill).toHaveBeenCalledExactlyOnceWith("SIGKILL");
  expect(socket.destroyed).toBe(true);
  supervisor.admit(new Socket());
  expect(fork).toHaveBeenCalledTimes(2);
  supervisor.close();
});
