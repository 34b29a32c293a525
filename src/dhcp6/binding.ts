import type { IPv6, Prefix6 } from '../map/types';
import type { Provisioning } from '../provision/offer';
import type { Answer, IaPd, IaPrefix } from './message';

/** Each costs a route, and a place in every Renew. */
const MAX_PREFIXES = 16;

export interface HeldPrefix {
  readonly prefix: Prefix6;
  readonly preferredUntil: number;
  readonly validUntil: number;
}

/** What the client holds from one server. Times are on the client's clock, and may be Infinity. */
export interface Binding {
  /** The server's DUID in hex. */
  readonly server: string;
  /** Where the last Reply came from: the server, or the relay agent in front of it. */
  readonly from?: IPv6;
  /** Never empty. The one to prefer comes first. */
  readonly prefixes: readonly HeldPrefix[];
  readonly renewAt: number;
  readonly rebindAt: number;
  /** The softwire options of the last Reply. A binding resumed after a restart has none yet. */
  readonly softwire?: Provisioning;
  readonly dns?: readonly IPv6[];
}

export const samePrefix = (a: Prefix6, b: Prefix6): boolean => a.address === b.address && a.length === b.length;

export const granted = (ia: IaPd | undefined): IaPrefix[] => ia?.prefixes.filter(({ valid }) => valid > 0) ?? [];

/** RFC 8415 14.2 and 21.21: where the server leaves them open, 0.5 and 0.8 of the shortest preferred lifetime. */
function timers(ia: IaPd): { t1: number; t2: number } {
  const prefixes = granted(ia);
  const preferred = prefixes.map((each) => each.preferred).filter((lifetime) => lifetime > 0);
  const lifetime = Math.min(...(preferred.length > 0 ? preferred : prefixes.map(({ valid }) => valid)));
  const t2 = ia.t2 || Math.max(ia.t1, 0.8 * lifetime);
  return { t1: ia.t1 || (t2 * 5) / 8, t2 };
}

/** Drops expired prefixes and puts deprecated ones last. Returns the same object if that changes nothing. */
export function age(binding: Binding | undefined, now: number): Binding | undefined {
  if (!binding) return undefined;
  const prefixes = binding.prefixes
    .filter(({ validUntil }) => validUntil > now)
    .sort((a, b) => Number(a.preferredUntil <= now) - Number(b.preferredUntil <= now));
  if (binding.prefixes.every((held, index) => held === prefixes[index])) return binding;
  return prefixes.length > 0 ? { ...binding, prefixes } : undefined;
}

/** When `age` may next change something. */
export function agesAt(binding: Binding | undefined, now: number): number {
  const times = binding?.prefixes.map((held) => (held.preferredUntil > now ? held.preferredUntil : held.validUntil));
  return Math.min(...(times ?? []));
}

/** RFC 8415 18.2.10.1. Prefixes that the Reply leaves out stay as they are, behind those that it grants. */
export function update(old: Binding | undefined, reply: Answer, from: IPv6, now: number): Binding | undefined {
  const { ia, server, softwire, dns } = reply;
  if (!ia) return old;
  const held = old?.prefixes ?? [];
  const unmentioned = held.filter(({ prefix }) => !ia.prefixes.some((each) => samePrefix(each.prefix, prefix)));
  // The order in a Reply means nothing, so it must not move the CE from one prefix to another.
  const rank = ({ prefix }: IaPrefix): number =>
    [...held, { prefix }].findIndex((each) => samePrefix(each.prefix, prefix));
  const fresh = granted(ia)
    .sort((a, b) => rank(a) - rank(b))
    .map(({ prefix, preferred, valid }) => ({ prefix, preferredUntil: now + preferred, validUntil: now + valid }));
  if (fresh.length === 0) return old && unmentioned.length > 0 ? { ...old, prefixes: unmentioned } : undefined;
  const { t1, t2 } = timers(ia);
  const prefixes = [...fresh, ...unmentioned].slice(0, MAX_PREFIXES);
  return age({ server, from, prefixes, renewAt: now + t1, rebindAt: now + t2, softwire, dns }, now);
}
