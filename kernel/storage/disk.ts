// The kernel's view of its data folder, which the shell and the simulator each implement.

/** Each is on disk, with its file's name, before the next begins. A crash may leave one of them half done. */
export type DiskOp =
  | { readonly op: "append"; readonly file: string; readonly bytes: Buffer }
  /** Writes over the start of the file. Whatever lay beyond the new bytes stays. */
  | { readonly op: "overwrite"; readonly file: string; readonly bytes: Buffer }
  | { readonly op: "truncate"; readonly file: string; readonly length: number }
  | { readonly op: "remove"; readonly file: string };

/** If an operation fails, `done` is never called and the host stops. */
export interface Disk {
  run(ops: readonly DiskOp[], done: () => void): void;
}

/** The folder's content at start. */
export type Files = ReadonlyMap<string, Buffer>;

export function numberedFile(prefix: string, number: number): string {
  return `${prefix}-${String(number).padStart(8, "0")}`;
}

/** The numbers of the files that have this prefix, ascending. */
export function fileNumbers(files: Files, prefix: string): number[] {
  const pattern = new RegExp(`^${prefix}-(\\d{8,15})$`);
  return [...files.keys()].flatMap((name) => pattern.exec(name)?.slice(1).map(Number) ?? []).sort((a, b) => a - b);
}
