// A member of a group in a process of its own, for tests to pause and kill. It tells its parent what it learns.
import { connect } from "idps";

const [config, as, leaseMs] = process.argv.slice(2);
const say = (event, more = {}) => process.send({ event, ...more });
process.on("disconnect", () => process.exit());
const cluster = await connect({ config, leaseMs: Number(leaseMs) });

let heard = [];
const group = await cluster.group("class", {
  as,
  onMessage: ({ value, from }) => heard.push(`${from.name} ${value}`),
  snapshot: () => heard,
  restore: (state) => {
    heard = state;
  },
});
group.signal.addEventListener("abort", () => say("out", { code: group.signal.reason.code }));

let sent = 0;
// Once this member is out its sends fail, and "out" has said so.
const chatter = setInterval(() => group.send(++sent).catch(() => {}), 20);
let floor: Awaited<ReturnType<typeof group.acquire>>;
const commands = {
  async acquire() {
    floor = await group.acquire({ timeoutMs: Infinity });
    floor.signal.addEventListener("abort", () => say("lost"));
    say("holds", { token: String(floor.token), abandoned: floor.abandoned });
  },
  release: () => floor.release(),
  hush: () => clearInterval(chatter),
  report: () => say("report", { heard, sent, tree: group.members.map(({ name }) => name), holder: group.holder?.name }),
};
process.on("message", (command: string) => commands[command]());
say("joined");
