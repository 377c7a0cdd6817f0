// The error that a check throws when idps has broken a guarantee.

export class Violation extends Error {
  override readonly name = "Violation";

  constructor(checker: string, message: string) {
    super(`${checker}: ${message}`);
  }
}
