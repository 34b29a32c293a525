/** Finds the NAT64 prefix: in advertisements (RFC 8781), or else from DNS64 (RFC 7050). */
import { faultOf } from '../../errors';
import { formatIPv6, formatPrefix6, parseIPv6, prefix6 } from '../../map/address';
import { EMBEDDING_LENGTHS, extractIPv4 } from '../../map/embedding';
import type { Prefix6 } from '../../map/types';
import type { Finding } from './findings';
import { isFarAddress, type Net } from './net';

/** 192.0.0.170 and 192.0.0.171. */
const WELL_KNOWN = [0xc00000aa, 0xc00000ab];
const [SOONEST, LATEST] = [5, 600];

const isUsable = ({ address }: Prefix6): boolean =>
  /^64:ff9b:/.test(formatIPv6(address)) || isFarAddress(formatIPv6(address));

/** RFC 7050 3: an address counts only where it stands in one place, and the other is tried if it stands in two. */
export function prefixesIn(records: readonly string[]): Prefix6[] {
  const addresses = records.map(parseIPv6);
  for (const known of WELL_KNOWN) {
    const places = addresses.map((address) =>
      EMBEDDING_LENGTHS.map((length) => prefix6(address, length)).filter(
        (prefix) => extractIPv4(prefix, address) === known,
      ),
    );
    if (places.some(({ length }) => length > 0) && places.every(({ length }) => length < 2))
      return places.flat().filter(isUsable);
  }
  return [];
}

export async function askNat64(net: Net, last: Finding | undefined): Promise<Finding> {
  const heard = await net.listen();
  const after = (seconds: number): number => net.now() + Math.min(LATEST, Math.max(SOONEST, seconds));
  const pick = <T extends { prefix: Prefix6 }>(all: readonly T[]): T | undefined =>
    all.find(({ prefix }) => formatPrefix6(prefix) === last?.value) ?? all[0];
  const advertised = pick(heard?.nat64.filter(({ prefix, seconds }) => seconds > 0 && isUsable(prefix)) ?? []);
  if (advertised) {
    const { prefix, seconds } = advertised;
    return {
      value: formatPrefix6(prefix),
      note: 'from router advertisements',
      due: after(seconds / 2),
      until: net.now() + seconds,
    };
  }
  // An advertisement may be lost, or leave an option out, so only a withdrawal ends a prefix early.
  const isWithdrawn = heard?.nat64.some(({ prefix }) => formatPrefix6(prefix) === last?.value);
  const left = (last?.until ?? 0) - net.now();
  if (last && left > 0 && !isWithdrawn) return { ...last, due: after(left / 2) };
  try {
    const { records, ttl = LATEST } = (await net.hasDns())
      ? await net.lookup('ipv4only.arpa', 'AAAA')
      : { records: [] };
    const found = pick(prefixesIn(records).map((prefix) => ({ prefix })));
    if (found) return { value: formatPrefix6(found.prefix), note: 'from ipv4only.arpa', due: after(ttl - 10) };
    return { note: 'no advertisement has a NAT64 prefix, and ipv4only.arpa shows none', due: after(LATEST) };
  } catch (error) {
    if (last?.value && !last.until) return { ...last, due: after(60) };
    return { note: `no advertisement has a NAT64 prefix, and ${faultOf(error)}`, failed: true, due: after(60) };
  }
}
