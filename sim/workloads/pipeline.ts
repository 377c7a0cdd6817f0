// The workload that keeps orders flowing through timers, events, jobs and a service.
import { ServiceServer } from "../../client/services/server.js";
import { Reader } from "../../core/bytes.js";
import { decodeList, decodeValue } from "../../core/values/index.js";
import { Internal, objectAddress } from "../../objects/call-format.js";
import { valueResult } from "../../objects/result.js";
import { readEvent } from "../../objects/topics/event-store.js";
import { Op } from "../../protocol/requests.js";
import { checkPipeline, type WorkOrder } from "../checks/pipeline.js";
import type { SimClient } from "../world/client.js";
import type { World } from "../world/world.js";
import { outcomeOf } from "./calls.js";
import { Device, WORKERS } from "./pipeline-objects.js";

const LEASE_MS = 600;
const LONGEST_DELAY_MS = 400;
const TYPES = new Set(["Planner", "Foreman", "Errand", "Worker", "Tally"]);

export class PipelineWorkload {
  running = true;
  isIdle = true;
  private readonly orders: WorkOrder[] = [];
  private readonly followed: number[] = [];
  private readonly device = new Device();
  private readonly servers: { client: SimClient; isDead: boolean }[] = [];

  constructor(private readonly world: World) {}

  /** Call it before any fault. */
  start(thinkMs: number): void {
    const { world } = this;
    const client = world.client(world.random.pick(world.members));
    for (const key of WORKERS) world.result(client.call("Worker", key, "start"));
    world.result(client.call("Foreman", "foreman", "start"));
    for (let count = 0; count < 2; count++) this.serve();
    this.follow(client);
    this.order(client, thinkMs);
  }

  killServer(): void {
    const [server] = this.servers.splice(0, 1);
    if (!server) return;
    server.isDead = true;
    server.client.vanish();
    this.serve();
  }

  private serve(): void {
    const { scheduler, random } = this.world;
    const life = { client: this.world.client(undefined, LEASE_MS), isDead: false };
    const unlessDead = (delayMs: number, run: () => void): void => scheduler.after(delayMs, () => life.isDead || run());
    const server: ServiceServer = new ServiceServer(life.client.session.lease, {
      name: "device",
      concurrency: 1,
      onChange: () => unlessDead(50, () => server.standBy()),
      run: (job, token, done) => {
        const r = new Reader(job.body);
        r.string();
        this.device.apply({ ...job, token }, decodeList(job.body, undefined, r.offset)[0] as number);
        unlessDead(random.between(0, 30), () => done(valueResult(undefined)));
        return () => {};
      },
    });
    server.standBy();
    this.servers.push(life);
  }

  private follow(client: SimClient): void {
    const onEvents = (_after: number, events: Buffer[]): void => {
      for (const event of events) this.followed.push(decodeValue(readEvent(event).value) as number);
      this.follow(client);
    };
    client.session.events.ask({ topic: "orders", onEvents }, this.followed.length);
  }

  private order(client: SimClient, thinkMs: number): void {
    const { random, scheduler } = this.world;
    if (!this.running) return;
    // Even, so that a flipped last bit gives an id that nobody sent.
    const order: WorkOrder = { id: 2 * (this.orders.length + 1), outcome: "unknown" };
    this.orders.push(order);
    const delayMs = random.pick([0, random.below(LONGEST_DELAY_MS)]);
    const pending = client.call("Planner", "planner", "plan", delayMs, order.id);
    this.isIdle = false;
    pending.onDone = () => {
      this.isIdle = true;
      order.outcome = outcomeOf(pending);
      scheduler.after(random.between(0, 2 * thinkMs), () => this.order(client, thinkMs));
    };
  }

  /** Needs a healed cluster. */
  check(reader: SimClient): void {
    const { world, orders, followed, device } = this;
    if (orders.length === 0) return;
    const read = (type: string, key: string, field: string): number[] => {
      const pending = reader.request(Op.manage, Buffer.of(Internal.inspect), objectAddress(type, key));
      world.until("a last read", () => pending.done, 60_000);
      return (pending.value as Record<string, number[]> | undefined)?.[field] ?? [];
    };
    // All that an order sets off has ended once nothing is due, and nothing is left to save.
    world.until(
      "the last orders",
      () => {
        const ledger = world.sequencer?.kernel?.ledger;
        return (
          ledger?.features.timers.all.size === 0 &&
          [...ledger.directory.unsaved].every(({ identity }) => !TYPES.has(identity.type))
        );
      },
      60_000,
    );
    const findings = {
      fired: read("Planner", "planner", "fired"),
      heard: read("Foreman", "foreman", "heard"),
      done: WORKERS.flatMap((key) => read("Worker", key, "done")),
      noted: read("Tally", "tally", "noted"),
    };
    world.until("the subscriber", () => followed.length >= findings.fired.length);
    checkPipeline({ ...findings, orders, followed, applied: device.applied });
    world.count("order", findings.fired.length);
    world.count("service retry", device.retries);
  }
}
