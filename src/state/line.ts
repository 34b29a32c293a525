import type { Domain, Prefix6 } from '../map/types';
import type { Settings } from '../plan/settings';
import type { Report, Source, SourceReport } from '../provision/choice/sources';

/** Times are seconds since boot; a lifetime without end has none. */
export interface Lease {
  readonly prefix: Prefix6;
  /** The server's DUID in hex. */
  readonly server?: string;
  readonly renewAt?: number;
  readonly expiresAt?: number;
}

export const PROBLEM_CODES = [
  'no-lease',
  'no-options',
  'no-matching-rule',
  'bad-rule',
  'no-relay',
  'not-needed',
  'not-applied',
] as const;

/** Why a line has no IPv4, or not the IPv4 that it was last offered. */
export interface Problem {
  readonly code: (typeof PROBLEM_CODES)[number];
  readonly message: string;
}

/** All that mapce is told about one line, and all that it stores. Without a domain the line carries no IPv4. */
export interface Line {
  /** Tells domains apart, and names the map device. */
  readonly name: string;
  readonly wan: string;
  readonly source: Source;
  /** What each source gave, up to the one that was chosen. Absent where there was no choice to make. */
  readonly sources?: readonly SourceReport[] | undefined;
  /** How the call of the update URL went. */
  readonly update?: Report | undefined;
  readonly settings: Settings;
  readonly lease?: Lease;
  readonly domain?: Domain;
  readonly problem?: Problem;
  /** What was odd about the provisioning, kept for `status` and `doctor`. */
  readonly warnings: readonly string[];
}
