import { expect, it } from "vitest";
import { Printer } from "../../dist/objects/host/printer.js";
import { thrownResult } from "../../dist/objects/result.js";
import { cluster, failure } from "./support.js";

it("logs each failed call with its own frames, whatever ends in between", () => {
  const logged = [];
  const printer = new Printer({ warn: ({ frames }) => logged.push(frames) }, () => true);
  const calls = ["a", "b"].map((name) => ({ number: 1, object: { name, ownShown: 0 } }));
  for (const call of calls) printer.note(call, "threw", `at ${call.object.name}`);
  for (const call of calls) printer.onReply(call, thrownResult(new Error("no")));
  expect(logged).toEqual(["at a", "at b"]);
});

it("shows what a call printed before it was undone", () => {
  const source = `export class Bad extends ReplicatedObject { state = 0; spoil() { console.log("last words"); this.state = () => {}; } }`;
  const { world, client, logged } = cluster({ source, voters: 1 });
  expect([failure(world, client.call("Bad", "b", "spoil")).code, logged(/last words/).length]).toEqual([
    "BAD_VALUE",
    1,
  ]);
});
