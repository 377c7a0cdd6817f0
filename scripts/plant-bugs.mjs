// Shows that the simulator's checkers can fail: plants one bug at a time in a copy of the build, and runs seeds until
// one catches it. Usage: node scripts/plant-bugs.mjs [PART OF A NAME]
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const SEEDS = 1000;

// `faults` narrows the seeds to the kinds of fault that the bug needs, which finds it in seconds rather than minutes.
// `first` starts the search at a seed that is known to catch it. `also` takes out a second guard against the same bug.
const BUGS = [
  {
    name: "acknowledge before the sync",
    file: "kernel/order/follower.js",
    from: "Math.min(this.verified, this.state.durable)",
    to: "this.verified",
    faults: "slow disk,power loss",
    first: 8,
  },
  {
    name: "commit an old term by counting",
    file: "kernel/order/sequencer.js",
    from: " || position < this.first",
    to: "",
    faults: "ambush",
    first: 34,
  },
  {
    name: "commit beyond the verified prefix",
    file: "kernel/order/follower.js",
    from: "Math.min(this.sequencerCommit, this.verified)",
    to: "Math.min(this.sequencerCommit, state.log.last)",
    faults: "cut host",
    first: 4,
  },
  {
    name: "no deduplication",
    file: "kernel/ledger/request-applier.js",
    from: "else if (number <= session.last)",
    to: "else if (false)",
    faults: "crash",
  },
  {
    name: "one replica counted twice",
    file: "objects/voting/reply-tally.js",
    from: " || hosts.includes(host)",
    to: "",
    faults: "wrong replica,slow objects",
  },
  {
    name: "a wiped host votes at once",
    file: "kernel/storage/recovery.js",
    from: "mayHaveForgotten: true",
    to: "mayHaveForgotten: false",
    faults: "wipe,cut host",
    first: 24,
  },
  {
    name: "notices counted twice",
    file: "kernel/fail-stop/checksum-watch.js",
    from: "? [{ id, ...notice }]",
    to: "? [{ id, ...notice }, { id, ...notice }]",
    faults: "wrong delivery",
    first: 3,
  },
  {
    name: "a damaged entry taken for an absent one",
    file: "kernel/order/election.js",
    from: "hardState.lostTip && isBehind(tip, hardState.lostTip)",
    to: "false",
    faults: "bit rot,cut host",
    first: 26,
  },
  {
    name: "a forgetful host's acknowledgements count",
    file: "kernel/order/sequencer.js",
    from: "peer && !peer.mayHaveForgotten ? peer.match : 0",
    to: "peer ? peer.match : 0",
    faults: "forgotten vote",
    first: 7,
  },
  {
    name: "a forgetful host commits early",
    file: "kernel/order/follower.js",
    from: " || state.hardState.mayHaveForgotten || ",
    to: " || ",
    faults: "forgotten vote",
  },
  {
    name: "one witness is enough",
    file: "kernel/gateway/witnesses.js",
    from: "positions[watch.noticesNeeded - 1]",
    to: "positions[1]",
    faults: "wrong delivery,client cut",
    first: 31,
  },
  {
    name: "replicas that agree need no witness",
    file: "kernel/gateway/reply-voting.js",
    from: "validCount >= this.watch.noticesNeeded",
    to: "validCount > 1",
    faults: "wrong delivery",
    first: 466,
  },
  {
    name: "a host leads under the voters of a log that has lost a change",
    file: "kernel/storage/recovery.js",
    from: "const hardState = checkOrCreate(files, found, identity);",
    to: "const hardState = { ...checkOrCreate(files, found, identity), lastChange: { position: 0, term: 0 } };",
    also: { file: "kernel/order/election.js", from: " && !this.awaitsUnknown(isSettled)", to: "" },
    faults: "zeroed log",
    first: 11,
  },
  {
    name: "a lost tail is taken for a torn write",
    file: "kernel/order/election.js",
    from: "!isBehindLostTip && coversTail",
    to: "!isBehindLostTip",
    faults: "zeroed log,cut host",
  },
  {
    name: "holes in the log wait for a sequencer",
    file: "kernel/order/salvage.js",
    from: "stranded.map(",
    to: "[].map(",
    faults: "scattered rot",
  },
  {
    name: "the sequencer's clock alone gives the time",
    file: "kernel/time/cluster-time.js",
    from: "isWrong ? ownWallMs - errorMs : ownWallMs",
    to: "ownWallMs",
    faults: "one wrong clock",
    first: 5,
  },
  {
    name: "uncommitted calls saved",
    file: "objects/saving/saving.js",
    from: " || call.transaction",
    to: "",
    faults: "client death",
  },
  {
    name: "calls pass a transaction's lock",
    file: "kernel/ledger/request-applier.js",
    from: "object.gate || transaction",
    to: "transaction",
    faults: "client death",
  },
  {
    name: "a timer fires once for each command that names it",
    file: "objects/timers/timers.js",
    from: "this.detach(object, key);\n        sendOneWay(directory",
    to: "; sendOneWay(directory",
    faults: "server death,crash",
  },
  {
    name: "a holder outlives its lease",
    file: "client/locks/lock-owner.js",
    from: "lease.leftMs > 0",
    to: "true",
    faults: "client cut",
    first: 192,
  },
  {
    name: "a quorum lock's token rests on one host",
    file: "locks/quorum/requester.js",
    from: "Math.max(...all.map(({ floor }) => floor))",
    to: "Math.min(...all.map(({ floor }) => floor))",
    faults: "client cut,clock jump",
  },
  {
    name: "a quorum host gives permits at once after a restart",
    file: "kernel/direct-locks/direct-lock-server.js",
    from: "gaveNone ? 0 : clock.realMs + config.leaseMs",
    to: "0",
    faults: "manager crash",
    first: 99,
  },
  {
    name: "ring: no quarantine after owner and sub are lost",
    file: "locks/ring/manager.js",
    from: "gone.length >= Math.min(2, last.members.length)",
    to: "false",
    faults: "manager crash,manager cut",
    first: 34,
  },
  {
    name: "ring: a manager serves without a view lease",
    file: "locks/ring/manager.js",
    from: " && this.options.isInTouch()",
    to: "",
    faults: "manager cut",
    first: 8,
  },
  {
    name: "ring: a handover drops the holder",
    file: "locks/ring/queues.js",
    from: "yield { client, request, name, ticket, token: waiting",
    to: "if (waiting) yield { client, request, name, ticket, token: waiting",
    faults: "manager crash",
    first: 13,
  },
  {
    name: "ring: tokens start afresh in each view",
    file: "locks/ring/queues.js",
    from: "this.highest = epoch;",
    to: "this.highest = 0;",
    faults: "manager crash,manager cut",
  },
];

const root = fileURLToPath(new URL("..", import.meta.url));

/** Gives the way to take the bug out again. */
function plant({ file, from, to }, name, dir) {
  const path = join(dir, "dist", file);
  const sound = readFileSync(path, "utf8");
  const pieces = sound.split(from);
  if (pieces.length !== 2) throw new Error(`${file} no longer has exactly one "${from}": update the bug "${name}"`);
  writeFileSync(path, pieces.join(to));
  return () => writeFileSync(path, sound);
}

function isCaught(bug, dir) {
  const { name, also, faults, first = 1 } = bug;
  const sim = (...args) =>
    spawnSync(process.execPath, [join(dir, "dist/cli/main.js"), "sim", "--faults", faults, ...args], {
      encoding: "utf8",
    });

  const undos = [bug, ...(also ? [also] : [])].map((edit) => plant(edit, name, dir));
  const failure = /^seed (\d+) failed: (.*)/m.exec(sim("--seed", String(first), "--count", String(SEEDS)).stdout);
  for (const undo of undos) undo();
  if (!failure) console.log(`MISSED  ${name}: no failure in ${SEEDS} seeds`);
  else if (sim("--seed", failure[1]).status !== 0)
    console.log(`UNCLEAR ${name}: seed ${failure[1]} fails without it too`);
  else {
    console.log(`caught  ${name}\n        seed ${failure[1]}, ${failure[2].slice(0, 140)}`);
    return true;
  }
  return false;
}

const bugs = BUGS.filter(({ name }) => name.includes(process.argv[2] ?? ""));
const dir = mkdtempSync(join(tmpdir(), "idps-bugs-"));
try {
  for (const name of ["dist", "package.json"]) cpSync(join(root, name), join(dir, name), { recursive: true });
  symlinkSync(join(root, "node_modules"), join(dir, "node_modules"), "junction");
  const caught = bugs.filter((bug) => isCaught(bug, dir)).length;
  console.log(`bugs: ${caught} passed, ${bugs.length - caught} failed`);
  process.exitCode = caught === bugs.length && caught > 0 ? 0 : 1;
} finally {
  rmSync(dir, { recursive: true, force: true });
}
