// Deploy this while the plant runs. Every replica of the controller switches at one position, with its state migrated.
import { Controller as First } from "./plant.js";

export class Controller extends First {
  static version = 2;
  state = { commands: 0, batches: 0, mixed: {} as Record<string, number>, mostOpen: 80 };

  static migrate(state: First["state"]) {
    return { ...state, mostOpen: 80 };
  }

  protected opening(level: number) {
    return Math.min(this.state.mostOpen, super.opening(level));
  }
}
