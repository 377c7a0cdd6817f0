export const Phase = {
  idle: 0,
  /** User code is running: the time limit applies. */
  computing: 1,
  /** A call's state is being checked, restored or carried over to new code. */
  handling: 2,
} as const;

const Cell = { step: 0, phase: 1, slot: 2, call: 3 } as const;

/** What a runner is doing, in memory that a watchdog on another thread can read while the runner is stuck. */
export class Progress {
  static readonly BYTES = 4 * Float64Array.BYTES_PER_ELEMENT;
  /** How often a call has been started or resumed. Known only to the runner's thread. */
  callSteps = 0;
  private readonly cells: Float64Array;

  constructor(memory: ArrayBufferLike = new ArrayBuffer(Progress.BYTES)) {
    this.cells = new Float64Array(memory);
  }

  begin(slot: number, call: number): void {
    this.cells[Cell.slot] = slot;
    this.cells[Cell.call] = call;
    this.callSteps++;
    this.enter(Phase.computing);
  }

  enter(phase: number): void {
    this.cells[Cell.phase] = phase;
    this.cells[Cell.step] = (this.cells[Cell.step] as number) + 1;
  }

  /** The cells are not read as one, so trust them only once `step` has stood still. `slot` and `call` are the latest. */
  read(): { step: number; phase: number; slot: number; call: number } {
    const [step = 0, phase = 0, slot = 0, call = 0] = this.cells;
    return { step, phase, slot, call };
  }
}
