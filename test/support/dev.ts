import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished } from "vitest";
import { eventually } from "./cluster.js";

/** Starts `idps dev`, from the given entry point, and waits until it runs. */
export async function startDev(main: string, cwd: string, file: string) {
  const child = spawn(process.execPath, [main, "dev", file], { cwd, stdio: ["ignore", "pipe", "inherit"] });
  const ended = once(child, "close");
  const stop = async () => {
    child.kill("SIGINT");
    return (await ended)[0];
  };
  onTestFinished(stop);
  const screen = { text: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => {
    screen.text += text;
  });
  const shows = (pattern: RegExp) => eventually(() => expect(screen.text).toMatch(pattern));
  await shows(/IDPS_CONFIG=.*\n/);
  return { screen, shows, stop, config: /IDPS_CONFIG='?(.*?)'?\n/.exec(screen.text)[1] };
}
