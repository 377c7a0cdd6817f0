// Prints, for each built-in object of a bare realm, the names of its members.
import vm from "node:vm";

const realm = vm.runInNewContext("globalThis");
const unnamed = vm.runInNewContext("Object.getPrototypeOf(Int8Array)");
const OF_EVERY_FUNCTION = ["length", "name", "arguments", "caller", "prototype", "constructor"];
const members = {};

function visit(owner, path) {
  const names = [owner, owner.prototype ?? {}].flatMap((each) => Object.getOwnPropertyNames(each));
  const own = [...new Set(names)].filter((name) => !OF_EVERY_FUNCTION.includes(name));
  if (own.length > 0) members[path] = own.sort();
  for (const name of own) {
    const { value } = Object.getOwnPropertyDescriptor(owner, name) ?? {};
    // Objects cannot reach these two at all.
    if (Object(value) === value && !["globalThis", "WebAssembly", "Atomics"].includes(name))
      visit(value, owner === realm ? name : `${path}.${name}`);
  }
}
visit(realm, "globalThis");
visit(unnamed, "TypedArray");
console.log(JSON.stringify(members));
