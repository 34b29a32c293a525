/** What the line has answered, and when to ask again. Times are seconds since boot. */
import type { Access } from '../choice/sources';

/** The keys are `hb46pp`, `nat64`, `update`, and this with a relay's name. */
export const NAME = 'name:';

export interface Finding {
  /** The last good answer. A failure leaves it. */
  readonly value?: string | undefined;
  /** Where the value came from, or why there is none. */
  readonly note: string;
  readonly failed?: boolean | undefined;
  readonly due: number;
  /** When the value's lifetime ends, if it has one. */
  readonly until?: number | undefined;
  /** The server that gave the value. */
  readonly origin?: string | undefined;
  /** `contextOf` at the time of asking. */
  readonly context?: string;
}

export type Findings = Readonly<Record<string, Finding | undefined>>;

/** The line that questions are asked on. */
export interface Place {
  readonly wan: string;
  /** The end-user prefix. */
  readonly prefix: string;
  /** The line's own DNS servers. */
  readonly dns: readonly string[];
  readonly access: Access;
  /** Each changes when the owner asks for a fresh start, and when the lease is renewed. */
  readonly reloads?: number | undefined;
  readonly renewals?: number | undefined;
}

/** A change of this makes a question due at once. A server that has answered is not asked again before its time. */
export function contextOf(key: string, { prefix, dns, access, reloads, renewals }: Place, failed = false): string {
  const { update_url: url, hb46pp_user, hb46pp_password, hb46pp_server, hb46pp_vendorid, hb46pp_ca } = access;
  const retry = failed && reloads;
  if (key === 'update') return JSON.stringify([prefix, url, retry]);
  const own =
    key === 'hb46pp' ? [hb46pp_user, hb46pp_password, hb46pp_server, hb46pp_vendorid, hb46pp_ca, retry] : [reloads];
  return JSON.stringify([prefix, [...dns].sort(), own, key.startsWith(NAME) && renewals]);
}

export function dueAt(key: string, finding: Finding | undefined, place: Place): number {
  return finding && finding.context === contextOf(key, place, finding.failed) ? finding.due : 0;
}
