/** Where a line's parameters can come from, and what the user says about each source. */
import { MapceError, quote } from '../../errors';
import { tidy } from '../values';

/** In the order in which they are tried. `static` is the user's rules. */
export const SOURCES = ['static', 'dhcpv6', 'hb46pp', 'builtin', 'nat64'] as const;
export type Source = (typeof SOURCES)[number];

export const STATES = ['used', 'none', 'asking', 'failed', 'off', 'skipped'] as const;

export interface Report {
  readonly state: (typeof STATES)[number];
  readonly detail: string;
}

export interface SourceReport extends Report {
  readonly source: Source;
}

export const SOURCE_NAMES: Readonly<Record<Source, string>> = {
  static: 'your rules',
  dhcpv6: 'DHCPv6',
  hb46pp: 'HB46PP',
  builtin: 'built-in rules',
  nat64: 'NAT64 discovery',
};

export const describeSource = ({ source, detail }: SourceReport): string => `${SOURCE_NAMES[source]}: ${detail}`;

/** The names are those of /etc/config/mapce. Two of the values are secret, so no stored line holds these. */
export interface Access {
  readonly update_url?: string | undefined;
  readonly hb46pp_user?: string | undefined;
  readonly hb46pp_password?: string | undefined;
  /** The only server that may have user and password. */
  readonly hb46pp_server?: string | undefined;
  readonly hb46pp_vendorid?: string | undefined;
  /** The path of the certificate of a provider that signs its own. */
  readonly hb46pp_ca?: string | undefined;
}

export function parseSource(text: string): Source {
  const source = SOURCES.slice(1).find((each) => each === tidy(text).replace(/[-_]/g, ''));
  if (source) return source;
  throw new MapceError(`${quote(text)} is not a source; use ${SOURCES.slice(1).join(', ')}`);
}

/** Whether DHCPv6 gave nothing, and another source has yet to answer. */
export const isSearching = (reports: readonly Report[] = []): boolean =>
  reports.some(({ state }) => state === 'asking');

export function hasIPv4By(way: string): Report {
  const detail = `the line has IPv4 by ${way} already, and is left alone; if that carries nothing, remove its default route`;
  return { state: 'skipped', detail };
}
