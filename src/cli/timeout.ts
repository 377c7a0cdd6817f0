import { InvalidArgumentError, Option } from "commander";

const MAX_SECONDS = 86_400;

/** An option that is given in seconds and parsed to milliseconds. */
export function secondsOption(flags: string, help: string): Option {
  return new Option(`${flags} <seconds>`, help).argParser((text) => {
    const seconds = /^(\d+\.?\d*|\.\d+)s?$/.test(text) ? Number.parseFloat(text) : 0;
    if (seconds > 0 && seconds <= MAX_SECONDS) return seconds * 1000;
    throw new InvalidArgumentError(`It must be a number of seconds above 0 and up to ${MAX_SECONDS}, such as 2.5.`);
  });
}

export const timeoutOption = (help: string, short = ""): Option => secondsOption(`${short}--timeout`, help);
