import { InvalidArgumentError, Option } from "commander";

const MAX_SECONDS = 86_400;

/** `--timeout`, given in seconds and parsed to milliseconds. */
export function timeoutOption(help: string): Option {
  return new Option("--timeout <seconds>", help).argParser((text) => {
    const seconds = /^(\d+\.?\d*|\.\d+)s?$/.test(text) ? Number.parseFloat(text) : 0;
    if (seconds > 0 && seconds <= MAX_SECONDS) return seconds * 1000;
    throw new InvalidArgumentError(`It must be a number of seconds above 0 and up to ${MAX_SECONDS}, such as 2.5.`);
  });
}
