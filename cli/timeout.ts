import { InvalidArgumentError, Option } from "commander";

const MAX_SECONDS = 86_400;

/** An option that is given in seconds and parsed to milliseconds. */
export function secondsOption(flags: string, help: string, least = 0.001, most = MAX_SECONDS): Option {
  return new Option(`${flags} <seconds>`, help).argParser((text) => {
    const seconds = /^(\d+\.?\d*|\.\d+)s?$/.test(text) ? Number.parseFloat(text) : -1;
    if (seconds >= least && seconds <= most) return seconds * 1000;
    throw new InvalidArgumentError(`It must be a number of seconds from ${least} to ${most}, such as 2.5.`);
  });
}

export const timeoutOption = (help: string): Option => secondsOption("--timeout", help);
