/** A promise was broken. */
export class Violation extends Error {
  override readonly name = "Violation";

  constructor(
    readonly checker: string,
    message: string,
  ) {
    super(`${checker}: ${message}`);
  }
}
