// Calls one method of an object, and prints the result.
import { parseArgument, resultJson } from "../../console/call-json.js";
import { IdpsError, ObjectError, type Outcome } from "../../core/errors.js";
import { type CliCommand, splitObjectName } from "../common/command.js";
import { print } from "../common/output.js";

const OUTCOMES: Readonly<Record<Outcome, string>> = {
  "not-run": "It did not run.",
  unknown: "It may or may not have run.",
  ran: "The call ran.",
};

interface Flags {
  readonly host?: string;
  readonly timeout?: number;
}

export function register(program: CliCommand): void {
  program
    .command("call")
    .description("call a method of an object, and print its result as JSON")
    .argument("<Type/key>", "the object; the key is all that follows the first /")
    .argument("<method>")
    .argument("[arguments...]", "each one as JSON")
    .option("--host <name>", "the kernel to go through while it is well (default: the sequencer)")
    .timeout("how long to wait to connect, and then for the result (default: 10)")
    .examples("idps call Account/alice deposit 5", `idps call Account/alice pay '"bob"' 2`)
    .action(async (object: string, method: string, texts: string[], flags: Flags, command: CliCommand) => {
      const [type, key] = splitObjectName(object);
      const call = { type, key, method, args: texts.map(parseArgument), host: flags.host, timeoutMs: flags.timeout };
      const { callOnce } = await import("../../client/admin/call.js");
      print(resultJson(await callOnce(command.config(), call).catch(sayOutcome)));
    });
}

/** A program reads `outcome`; a person has only the message. */
function sayOutcome(error: unknown): never {
  if (error instanceof IdpsError || error instanceof ObjectError) {
    const sentence = error instanceof ObjectError ? "The call ran, and threw this." : OUTCOMES[error.outcome];
    if (!error.message.endsWith(sentence)) error.message += `${/[.?!]$/.test(error.message) ? "" : "."} ${sentence}`;
  }
  throw error;
}
