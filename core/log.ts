type Write = (fields: Record<string, unknown>, message: string) => void;

/** The part of pino's interface that the cores use. */
export interface Log {
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
}

const ignore: Write = () => {};

export const silentLog: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore };
