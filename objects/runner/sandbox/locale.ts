// Gives objects UTC and en-US on every host, without changing the process, which may be a user's test runner.
// Each function here runs inside the sandbox, from its source text: it may use nothing else of this module.

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Makes local time UTC. Must come after the log's `Date` is in place. */
export function installZone(): void {
  const LoggedDate = Date;
  const dates = Date.prototype;
  const { getTime, getUTCFullYear, setUTCFullYear, toUTCString } = dates;
  const { parse: nativeParse, UTC } = Date;
  const define = (methods: object & ThisType<Date>) => Object.assign(dates, methods);

  for (const part of ["FullYear", "Month", "Date", "Day", "Hours", "Minutes", "Seconds", "Milliseconds"]) {
    for (const verb of part === "Day" ? ["get"] : ["get", "set"])
      define({ [verb + part]: Reflect.get(dates, `${verb}UTC${part}`) });
  }

  function show(date: Date, withDay: boolean, withTime: boolean): string {
    const [weekday = "", day, month, year, time] = toUTCString.call(date).split(" ");
    if (!time) return "Invalid Date";
    const parts = withDay ? [weekday.slice(0, 3), month, day, year] : [];
    return (withTime ? [...parts, time, "GMT+0000 (Coordinated Universal Time)"] : parts).join(" ");
  }

  define({
    getTimezoneOffset() {
      return Number.isNaN(getTime.call(this)) ? NaN : 0;
    },
    getYear() {
      return getUTCFullYear.call(this) - 1900;
    },
    setYear(year: number) {
      const whole = Math.trunc(year);
      return setUTCFullYear.call(this, whole >= 0 && whole <= 99 ? 1900 + whole : whole);
    },
    toString() {
      return show(this, true, true);
    },
    toDateString() {
      return show(this, true, false);
    },
    toTimeString() {
      return show(this, false, true);
    },
  });

  const ISO_DAY = /^(\d{4}|[+-]\d{6})(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01]))?)?$/;
  const ZONE_NAME = /\d.*(?<![a-z])(z|utc?|gmt|[ecmp][sd]t)(?![a-z])/is;
  const OFFSET = /\d:(0*\d\d?(:0*\d\d?)?(\.\d+)?-|.*(\+|[^\da-z]-|[ap]m-))/is;

  /** Text that names no zone is given one. V8 skips what is in brackets. */
  function parse(value: unknown): number {
    const given = `${value}`;
    let depth = 0;
    const text = given.replace(/[()]|[^()]+/g, (piece) => {
      if (piece === "(") return depth++ === 0 ? "()" : "";
      if (depth === 0) return piece;
      if (piece === ")") depth--;
      return "";
    });
    if (ISO_DAY.test(text) || ZONE_NAME.test(text) || OFFSET.test(text)) return nativeParse(given);
    return nativeParse(/\dT\d/i.test(text) ? `${text}Z` : `${text} Z`);
  }

  /** What `new Date(value)` makes of its one argument before it looks at the type. */
  function primitive(value: unknown): unknown {
    if (Object(value) !== value) return value;
    try {
      return getTime.call(value);
    } catch {
      const own: Method | undefined = Reflect.get(value as object, Symbol.toPrimitive);
      return own ? own.call(value, "default") : dates[Symbol.toPrimitive].call(value, "number");
    }
  }

  function timeOf(args: unknown[]): unknown {
    if (args.length > 1) return Reflect.apply(UTC, undefined, args);
    const value = primitive(args[0]);
    return typeof value === "string" ? parse(value) : value;
  }

  function UtcDate(...args: unknown[]): unknown {
    if (!new.target) return show(new LoggedDate(), true, true);
    return Reflect.construct(LoggedDate, args.length > 0 ? [timeOf(args)] : args, new.target);
  }
  Object.defineProperty(UtcDate, "name", { value: "Date" });
  Object.assign(UtcDate, { now: LoggedDate.now, parse, UTC, prototype: dates });
  dates.constructor = UtcDate;
  Reflect.set(globalThis, "Date", UtcDate);
}

/** Makes en-US the locale, and UTC the zone, of whatever is formatted or compared without naming one. */
export function installLocale(): void {
  const LOCALE = "en-US";
  const { getCanonicalLocales } = Intl;
  interface Service {
    supportedLocalesOf(locales: string): string[];
  }

  /** A locale that ICU lacks falls back to the host's, unless another follows it in the list. */
  function localesFor(service: Service | undefined): (locales: unknown) => unknown {
    // V8 reuses a formatter only if its locale is one string.
    let supported = LOCALE;
    return (locales) => {
      if (locales === undefined) return LOCALE;
      if (typeof locales === "string" && locales !== supported && service?.supportedLocalesOf(locales).length)
        supported = locales;
      return locales === supported ? locales : [...getCanonicalLocales(locales as string[]), LOCALE];
    };
  }

  function inUtc(options: unknown): unknown {
    if (options === null || Object(options).timeZone !== undefined) return options;
    return Object.create(Object(options), { timeZone: { value: "UTC" } });
  }

  /** Gives the arguments to pass on, of which the locales are at `at` and the options follow. */
  function filler(service: Service | undefined, at: number, hasZone: boolean): (args: unknown[]) => unknown[] {
    const locales = localesFor(service);
    return (args) => {
      args[at] = locales(args[at]);
      if (hasZone) args[at + 1] = inUtc(args[at + 1]);
      return args;
    };
  }

  function wrap(owner: object, name: string, fill: (args: unknown[]) => unknown[]): void {
    const native: Method = Reflect.get(owner, name);
    Object.assign(owner, {
      [name](...args: unknown[]) {
        return Reflect.apply(native, this, fill(args));
      },
    });
  }

  wrap(String.prototype, "localeCompare", filler(Intl.Collator, 1, false));
  for (const name of ["toLocaleLowerCase", "toLocaleUpperCase"])
    wrap(String.prototype, name, filler(undefined, 0, false));
  for (const { prototype } of [Number, BigInt]) wrap(prototype, "toLocaleString", filler(Intl.NumberFormat, 0, false));

  // V8 makes a new formatter for each call that has options, which is forty times slower than using one again.
  const { getTime } = Date.prototype;
  const day = { year: "numeric", month: "numeric", day: "numeric" } as const;
  const time = { hour: "numeric", minute: "numeric", second: "numeric" } as const;
  const defaults = { toLocaleString: { ...day, ...time }, toLocaleDateString: day, toLocaleTimeString: time };
  for (const [name, fields] of Object.entries(defaults)) {
    wrap(Date.prototype, name, filler(Intl.DateTimeFormat, 0, true));
    const general: Method = Reflect.get(Date.prototype, name);
    let kept: { locale: string; formatter: Intl.DateTimeFormat } | undefined;
    Object.assign(Date.prototype, {
      [name](this: Date, locale: unknown = LOCALE, options: unknown = undefined) {
        const timeMs = getTime.call(this);
        if (typeof locale !== "string" || options !== undefined || Number.isNaN(timeMs))
          return general.call(this, locale, options);
        if (kept?.locale !== locale) kept = { locale, formatter: new Intl.DateTimeFormat(locale, fields) };
        return kept.formatter.format(timeMs);
      },
    });
  }

  const temporal: Record<string, { prototype?: object }> = Reflect.get(globalThis, "Temporal") ?? {};
  for (const name of Object.getOwnPropertyNames(temporal)) {
    const prototype = temporal[name]?.prototype;
    // A ZonedDateTime has its own zone, and refuses another.
    if (prototype) wrap(prototype, "toLocaleString", filler(undefined, 0, name !== "ZonedDateTime"));
  }

  for (const name of Object.getOwnPropertyNames(Intl)) {
    const native: Service & Method = Reflect.get(Intl, name);
    if (!("supportedLocalesOf" in native)) continue;
    const fill = filler(native, 0, name === "DateTimeFormat");
    const wrapped = new Proxy(native, {
      apply: (_, self, args) => Reflect.apply(native, self, fill(args)),
      construct: (_, args, type) => Reflect.construct(native, fill(args), type),
    });
    native.prototype.constructor = wrapped;
    Reflect.set(Intl, name, wrapped);
  }
}
