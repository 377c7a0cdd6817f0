// Finds the files of the installed package, alike from the source and from the build, which lies one folder deeper.
import { createRequire } from "node:module";
import { join } from "node:path";

const require = createRequire(import.meta.url);

export const RELEASE = (require("idps/package.json") as { version: string }).version;

export const packageFile = (path: string): string => join(require.resolve("idps/package.json"), "..", path);
