// The versions that a host runs objects with. Replicas on hosts that differ here may compute differently.
export interface Versions {
  readonly node: string;
  readonly icu: string;
  readonly tz: string;
}

export const VERSION_TITLES: Readonly<Record<keyof Versions, string>> = {
  node: "Node",
  icu: "ICU",
  tz: "time zone data",
};

export const VERSION_KINDS = Object.keys(VERSION_TITLES) as (keyof Versions)[];

export const OWN_VERSIONS: Versions = {
  node: process.versions.node,
  icu: process.versions.icu ?? "none",
  tz: process.versions.tz ?? "none",
};

export const versionsToText = ({ node, icu, tz }: Versions): string => `${node} ${icu} ${tz}`;

export function versionsFromText(text: string): Versions {
  const [node = "", icu = "", tz = ""] = text.split(" ");
  return { node, icu, tz };
}

/** Such as "Node is 20.1.0 on h1, h2 and 22.3.0 on h3". Empty if the hosts are alike. */
export function describeVersions(byHost: ReadonlyMap<string, Versions>): string {
  return VERSION_KINDS.flatMap((kind) => {
    const camps = new Map<string, string[]>();
    for (const [name, { [kind]: version }] of byHost) camps.set(version, [...(camps.get(version) ?? []), name]);
    const parts = [...camps].map(([version, names]) => `${version} on ${names.join(", ")}`);
    return camps.size > 1 ? [`${VERSION_TITLES[kind]} is ${parts.join(" and ")}`] : [];
  }).join("; ");
}
