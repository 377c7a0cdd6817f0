// The page's requests to its kernel, and the token for them.
import type { ConsoleView } from "../overview/view.js";

const PATIENCE_MS = 8000;

export class NotAllowed extends Error {}

let token = stored((storage) => storage.getItem("token")) ?? "";

/** A browser may forbid storage, and then the token lasts until the page is loaded again. */
function stored<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

export const hasToken = (): boolean => token !== "";

export function setToken(given: string): void {
  // What a header cannot hold would make every request fail as if the kernel were gone.
  token = given.trim().replace(/[^!-~]/g, "?");
  stored((storage) => storage.setItem("token", token));
}

/** Takes the token out of the address bar, where it would be seen and copied. */
export function takeTokenFromLink(): void {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given === null) return;
  setToken(given);
  history.replaceState(null, "", location.pathname);
}

export const linkTo = (origin: string): string => `${origin}/#token=${encodeURIComponent(token)}`;

async function ask(path: string, init: RequestInit = {}): Promise<unknown> {
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(path, { ...init, headers, signal: AbortSignal.timeout(PATIENCE_MS) });
  const body: unknown = await response.json();
  if (response.ok) return body;
  const { message } = (body as { error: { message: string } }).error;
  throw response.status === 401 ? new NotAllowed(message) : new Error(message);
}

export const fetchView = (): Promise<ConsoleView> => ask("v1/overview") as Promise<ConsoleView>;

export async function inject(host: string, words: readonly string[]): Promise<void> {
  await ask(`v1/hosts/${encodeURIComponent(host)}/fault`, { method: "POST", body: JSON.stringify(words) });
}
