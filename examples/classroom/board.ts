import type { Cluster, Group } from "idps";

export type Edit = { readonly write: string } | { readonly erase: true };

/** A text that every member of a room has a copy of, and that only the floor's holder can change. */
export interface Board {
  readonly group: Group<Edit>;
  readonly lines: readonly string[];
}

export async function joinBoard(
  cluster: Cluster,
  room: string,
  name: string,
  show: (news: string) => void,
): Promise<Board> {
  const lines: string[] = [];
  let status = "";
  const group = await cluster.group<Edit, string[]>(room, {
    as: name,
    onMessage({ value, from, hasFloor }) {
      // Every member sees the same `hasFloor`, so all of them ignore the same edits.
      if (!hasFloor) return;
      if ("erase" in value) lines.length = 0;
      else lines.push(`${from.name}: ${value.write}`);
      show(lines.at(-1) ?? `(${from.name} wiped the board)`);
    },
    snapshot: () => lines,
    restore(state) {
      for (const line of state) {
        lines.push(line);
        show(line);
      }
    },
    onChange({ members, holder }) {
      const now = `(${members.length} present; ${holder?.name ?? "nobody"} has the floor)`;
      if (now !== status) show(now);
      status = now;
    },
  });
  return { group, lines };
}
