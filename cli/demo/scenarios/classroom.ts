// The scenario in which a group shares a board, and loses the member that has the floor.
import type { Cluster } from "../../../client/cluster.js";
import type { Group } from "../../../client/group/api.js";
import type { ScenarioContext } from "./context.js";

const FAIL = "fail";

interface Participant {
  readonly group: Group<string>;
  readonly board: string[];
}

/** As examples/classroom, but a member can be made to fail by a message of its own. */
async function join(client: Cluster, name: string): Promise<Participant> {
  const board: string[] = [];
  const group = await client.group<string, string[]>("classroom", {
    as: name,
    onMessage({ value, from, hasFloor }) {
      if (value === FAIL && from.name === name) throw new Error("as the demo asked");
      if (value !== FAIL && hasFloor) board.push(value);
    },
    snapshot: () => board,
    restore: (lines) => void board.push(...lines),
  });
  return { group, board };
}

export async function classroom(context: ScenarioContext): Promise<void> {
  const { client, transcript } = context;
  const teacher = await join(client, "the teacher");
  const pupils: Participant[] = [];
  for (const number of [1, 2, 3, 4]) pupils.push(await join(client, `pupil ${number}`));
  const [heckler, next] = pupils.slice(-2) as [Participant, Participant];
  await teacher.group.acquire();
  await teacher.group.send("6 x 7 =");
  await heckler.group.send("41");
  if (await heckler.group.tryAcquire()) throw new Error("Two members had the floor at once.");
  transcript.add(
    "note",
    `Five members share a board. Pupil 3 may not write: ${heckler.group.holder?.name} has the floor.`,
  );

  transcript.add("fault", "The teacher's program fails, as the root of the tree and with the floor in hand.");
  const [floor] = await Promise.all([next.group.acquire(), teacher.group.send(FAIL).catch(() => {})]);
  if (!floor.abandoned || !teacher.group.signal.aborted) throw new Error("The floor moved on with no warning.");
  transcript.add("seen", `The other ${next.group.members.length} mended the tree, and pupil 4 was given the floor.`);
  await next.group.send("42");
  await floor.release();

  pupils.push(await join(client, "a latecomer"));
  await context.until("the same board everywhere", () => pupils.every(({ board }) => board.join(" ") === "6 x 7 = 42"));
  await Promise.all(pupils.map(({ group }) => group.leave()));
  transcript.add("good", 'Every board reads "6 x 7 = 42", that of a latecomer too.');
}
