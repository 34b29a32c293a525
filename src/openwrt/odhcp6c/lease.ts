/** What odhcp6c tells its scripts. It hands over text, and has checked only the options' lengths. */

import { faultOf } from '../../errors';
import { contains6, parsePrefix6 } from '../../map/address';
import type { Prefix6 } from '../../map/types';
import type { Lease } from '../../state/line';
import type { Holding, Holdings } from '../lines/prefixes';

/** From the interface's section in /etc/config/network. */
const CHOICES = [
  'IFACE_MAP',
  'ZONE_MAP',
  'ZONE',
  'DYNAMIC',
  'ENCAPLIMIT_MAP',
  'IFACE_DSLITE',
  'IFACE_464XLAT',
] as const;
const GRANTS = [
  'PREFIXES',
  'USERPREFIX',
  'ADDRESSES',
  'RA_ADDRESSES',
  'MAPE',
  'MAPT',
  'LW4O6',
  'AFTR',
  'OPTION_111',
  'RDNSS',
  'RA_DNS',
] as const;
const FOREVER = 0xffffffff;

export type Variables = { readonly [Name in (typeof CHOICES)[number] | (typeof GRANTS)[number]]?: string };

/** One call of the hook. */
export interface LeaseEvent {
  /** When the hook's process began, in seconds since boot. */
  readonly at: number;
  readonly variables: Variables;
  /** The newest event that told whether there is a lease. An advertisement without one does not tell. */
  readonly binding?: { readonly at: number; readonly ended: boolean } | undefined;
}

/** odhcp6c keeps the variables of a lease that has ended. */
export function readVariables(state: string, env: (name: string) => string | undefined): Variables {
  const names = ['started', 'stopped', 'unbound'].includes(state) ? CHOICES : [...CHOICES, ...GRANTS];
  return Object.fromEntries(names.flatMap((name) => (env(name) ? [[name, env(name)]] : [])));
}

/**
 * odhcp6c holds back the event of an advertisement that comes before the lease. When it fails to cancel that, the event
 * comes ten seconds late and knows of no lease. Its own script passes over such an event too.
 */
export function isEmptyAdvertisement(state: string, variables: Variables): boolean {
  const { PREFIXES, USERPREFIX, ADDRESSES, RA_ADDRESSES } = variables;
  return state === 'ra-updated' && !(PREFIXES ?? USERPREFIX ?? ADDRESSES ?? RA_ADDRESSES);
}

export function leaseEvent(at: number, state: string, variables: Variables): LeaseEvent {
  const tells = state !== 'ra-updated' || (variables.PREFIXES ?? variables.ADDRESSES);
  return { at, variables, ...(tells && { binding: { at, ended: state === 'unbound' } }) };
}

/** odhcp6c does not wait for mapce, so an older event can reach the lock after a newer one. */
export function mergeEvents(noted: LeaseEvent | undefined, event: LeaseEvent): LeaseEvent {
  const newer = <T extends { at: number } | undefined>(a: T | undefined, b: T): T => (a && (!b || a.at > b.at) ? a : b);
  return { ...newer(noted, event), binding: newer(noted?.binding, event.binding) };
}

/** Each entry is `prefix/length,preferred,valid,t1,t2,…`. While renumbering, the old prefix has lifetime 0. */
function entries(text = ''): (Holding & { valid: number; renew: number })[] {
  return text.split(' ').flatMap((entry) => {
    const [prefix = '', ...times] = entry.split(',');
    const [preferred = FOREVER, valid = FOREVER, renew = 0] = times.map(Number);
    try {
      return valid > 0 && prefix ? { prefix: parsePrefix6(prefix), deprecated: preferred === 0, valid, renew } : [];
    } catch (error) {
      // USERPREFIX is the user's text. netifd passes over a flawed entry too.
      faultOf(error);
      return [];
    }
  });
}

export function leasedHoldings({ PREFIXES, USERPREFIX, ADDRESSES, RA_ADDRESSES }: Variables): Holdings {
  return {
    delegated: [...entries(PREFIXES), ...entries(USERPREFIX)],
    addresses: [...entries(ADDRESSES), ...entries(RA_ADDRESSES)],
  };
}

/** The delegation that holds `used`, or else the first. */
export function leaseOf({ at, variables }: LeaseEvent, used: Prefix6 | undefined): Lease | undefined {
  const entry = entries(variables.PREFIXES).find(({ prefix }) => !used || contains6(prefix, used));
  if (!entry) return undefined;
  const after = (seconds: number) => (seconds > 0 && seconds < FOREVER ? at + seconds : undefined);
  return { prefix: entry.prefix, renewAt: after(entry.renew), expiresAt: after(entry.valid) };
}
