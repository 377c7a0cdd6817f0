// Commander's `Command` with what our commands share, and the parsers of their options.
import { Command, InvalidArgumentError, Option } from "commander";
import { type LoadedConfig, loadConfig } from "../../core/config/index.js";
import { badInput } from "../../core/errors.js";
import { quote } from "../../core/text.js";

const MAX_SECONDS = 86_400;

export class CliCommand extends Command {
  override createCommand(name?: string): CliCommand {
    return new CliCommand(name);
  }

  /** What --config says, whether it came before or after the command. */
  get configFile(): string | undefined {
    return this.optsWithGlobals<{ config?: string }>().config;
  }

  config(): LoadedConfig {
    return loadConfig(this.configFile);
  }

  timeout(help: string): this {
    return this.addOption(secondsOption("--timeout", help));
  }

  examples(...lines: readonly string[]): this {
    return this.addHelpText("after", [lines.length === 1 ? "\nExample:" : "\nExamples:", ...lines].join("\n  "));
  }
}

/** Parses an option's value. `Number` alone would take "", "0x10" and "1e3". */
export function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

/** Gathers the values of an option that may be given many times. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

export function splitObjectName(object: string): [type: string, key: string] {
  const [, type, key] = /^([^/]+)\/(.*)$/s.exec(object) ?? [];
  if (type !== undefined && key !== undefined) return [type, key];
  throw badInput(`${quote(object)} is not an object. Write Type/key, as in Account/alice.`);
}

/** An option that is given in seconds and parsed to milliseconds. */
export function secondsOption(flags: string, help: string, least = 0.001, most = MAX_SECONDS): Option {
  return new Option(`${flags} <seconds>`, help).argParser((text) => {
    const seconds = /^(\d+\.?\d*|\.\d+)s?$/.test(text) ? Number.parseFloat(text) : -1;
    if (seconds >= least && seconds <= most) return seconds * 1000;
    throw new InvalidArgumentError(`It must be a number of seconds from ${least} to ${most}, such as 2.5.`);
  });
}
