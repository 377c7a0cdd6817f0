import { Reader } from "../../dist/core/bytes.js";
import { Layout } from "../../dist/locks/ring/layout.js";
import { Manager } from "../../dist/locks/ring/manager.js";
import { RingRequester } from "../../dist/locks/ring/requester.js";
import { Views } from "../../dist/locks/ring/views.js";

export const LEASE_MS = 1000;
export const NAME = "x";

/** Four managers and their log, with clients whose messages wait until the test delivers them. */
export class RingBench {
  nowMs = 0;
  isInTouch = true;
  /** Whether a message from one manager reaches another. */
  passes = (_from, _to) => true;
  sequencer = 0;
  readonly views = new Views();
  readonly hosts = new Map();
  readonly clients = [];
  private view;
  private mail = [];
  private boots = 0;

  constructor() {
    for (const id of [1, 2, 3, 4]) this.boot(id);
    this.change();
    [this.owner, this.sub] = this.view.layout.managersOf(NAME);
    this.others = [1, 2, 3, 4].filter((id) => id !== this.owner && id !== this.sub);
  }

  boot(id) {
    const self = { id, boot: ++this.boots };
    const send = (client, message) => this.clients[client]?.hear(id, message.finish());
    const manager = new Manager({
      self,
      env: { leaseMs: LEASE_MS, nowMs: () => this.nowMs, send },
      isNew: true,
      isInTouch: () => this.isInTouch,
      sequencer: () => this.sequencer,
      sendToManager: (to, message) => this.mail.push([id, to, message]),
      onReady: (epoch) => this.views.onReady(id, epoch),
    });
    this.hosts.set(id, { self, manager });
  }

  propose(ids = [...this.hosts.keys()]) {
    const members = ids.map((id) => this.hosts.get(id).self);
    this.views.propose(members, 1e12 + this.nowMs);
  }

  /** One turn of each manager, a millisecond on. */
  turn() {
    this.nowMs++;
    for (const { manager } of this.hosts.values()) manager.follow(this.views);
    for (const [from, to, message] of this.mail.splice(0))
      if (this.passes(from, to)) this.hosts.get(to)?.manager.fromManager(from, new Reader(message));
  }

  /** False if the change is still under way after a lease. */
  settle() {
    for (let turns = 0; this.views.next && turns < LEASE_MS; turns++) this.turn();
    this.turn();
    const { epoch, members } = this.views.settled;
    this.view = { epoch, layout: new Layout(members.map(({ id }) => id)) };
    return this.views.next === undefined;
  }

  change(ids) {
    this.propose(ids);
    if (!this.settle()) throw new Error("the view did not settle");
  }

  /** A client with one request. What it sends to a host in `deaf` is lost. */
  ask(name = NAME) {
    const bench = this;
    const id = this.clients.length;
    const client = { sent: [], deaf: [], isDead: false };
    const post = {
      leaseMs: LEASE_MS,
      nowMs: () => this.nowMs,
      send: (host, message) => client.deaf.includes(host) || client.sent.push([host, message.finish()]),
      onBlocked() {},
      get view() {
        return bench.view;
      },
    };
    const lock = new RingRequester(post, 1, name, true);
    const hear = (host, message) => {
      const r = new Reader(message);
      const [kind] = [r.u8(), r.uint()];
      if (!client.isDead) lock.receive(host, kind, r);
    };
    /** What has been sent so far, to one host or to all. */
    const deliver = (only) => {
      const due = client.sent.filter(([host]) => host === (only ?? host));
      client.sent = client.sent.filter((message) => !due.includes(message));
      for (const [host, message] of due) {
        const r = new Reader(message);
        this.hosts.get(host)?.manager.receive(id, r.u8(), r);
      }
    };
    this.clients.push(Object.assign(client, { lock, hear, deliver }));
    lock.reconsider();
    return client;
  }

  deliver() {
    const isDue = ({ sent, isDead }) => sent.length > 0 && !isDead;
    while (this.clients.some(isDue)) for (const client of this.clients.filter(isDue)) client.deliver();
  }

  /** Asks, and lets all that follows happen. */
  take(name) {
    const client = this.ask(name);
    this.deliver();
    return client;
  }

  /** Live clients renew, and managers look for silent ones. */
  run(forMs) {
    for (const untilMs = this.nowMs + forMs; this.nowMs < untilMs; ) {
      this.nowMs += LEASE_MS / 10;
      for (const { lock } of this.clients.filter(({ isDead }) => !isDead)) {
        lock.reconsider();
        lock.refresh();
      }
      this.deliver();
      for (const { manager } of this.hosts.values()) manager.expire();
      this.deliver();
    }
  }
}
