/** Which of an uplink's prefixes is the end-user prefix. */
import { contains6, prefix6 } from '../../map/address';
import type { Prefix6 } from '../../map/types';
import type { Provisioning } from '../../provision/offer';
import type { Preferences } from '../../provision/resolve';
import { type Selection, selectDomain } from '../../provision/select';

export interface Holding {
  readonly prefix: Prefix6;
  readonly deprecated: boolean;
}

export interface Holdings {
  readonly delegated: readonly Holding[];
  /** The uplink's own addresses, of which the /64 counts. */
  readonly addresses: readonly Holding[];
}

function subnets(addresses: readonly Holding[]): Holding[] {
  return addresses.map((holding) => ({ ...holding, prefix: prefix6(holding.prefix.address, 64) }));
}

export function isEmpty({ delegated, addresses }: Holdings): boolean {
  return delegated.length + addresses.length === 0;
}

export function holds({ delegated, addresses }: Holdings, used: Prefix6): boolean {
  return [...delegated, ...subnets(addresses)].some(({ prefix }) => contains6(prefix, used));
}

/** Rules that fit any prefix should get a global one, not one of fc00::/7. */
const globalFirst = (holdings: readonly Holding[]): Holding[] =>
  [...holdings].sort((a, b) => Number(a.prefix.address >> 127n) - Number(b.prefix.address >> 127n));

/** The one that a rule for any prefix gets. */
export function firstPrefix({ delegated, addresses }: Holdings): Prefix6 | undefined {
  const all = globalFirst(delegated.length > 0 ? delegated : subnets(addresses));
  return (all.find(({ deprecated }) => !deprecated) ?? all[0])?.prefix;
}

/** A deprecated prefix serves only while no preferred one does. */
function selectAmong(holdings: readonly Holding[], rules: Provisioning, preferences: Preferences): Selection {
  const select = (some: readonly Holding[]) =>
    selectDomain(
      rules,
      globalFirst(some).map(({ prefix }) => prefix),
      preferences,
    );
  const preferred = holdings.filter(({ deprecated }) => !deprecated);
  const first = select(preferred);
  return first.domain || preferred.length === holdings.length ? first : select(holdings);
}

/**
 * An advertised /64 serves on a line without delegation. Beside a delegation it is the provider's link, which only an
 * lw4o6 binding (RFC 7596 5.1) or a fixed tunnel may name.
 */
export function selectOnUplink(holdings: Holdings, rules: Provisioning, preferences: Preferences): Selection {
  const link = subnets(holdings.addresses);
  if (holdings.delegated.length === 0) return selectAmong(link, rules, preferences);
  const selection = selectAmong(holdings.delegated, rules, preferences);
  if (selection.domain) return selection;
  const binding = selectAmong(
    link,
    { ...rules, offers: rules.offers.filter(({ mode }) => mode === 'lw4o6' || mode === 'ipip6') },
    preferences,
  );
  return binding.domain ? binding : selection;
}
