/** What matters here in a router advertisement (RFC 4861 4.2, RFC 8106, RFC 8781). */
import { formatIPv6, ipv6FromBytes, prefix6 } from '../../map/address';
import type { IPv6, Prefix6 } from '../../map/types';
import { readUint } from '../bytes';

interface Lasting {
  readonly prefix: Prefix6;
  readonly seconds: number;
}

export interface Advertisement {
  /** Its sender, if that offers to be the default router. */
  readonly gateway?: IPv6 | undefined;
  /** The /64s in which a host may make an address, the preferred ones first. */
  readonly subnets: Lasting[];
  readonly dns: string[];
  /** With those that are withdrawn, whose lifetime is 0. */
  readonly nat64: Lasting[];
}

const [PREFIX_INFORMATION, RDNSS, PREF64] = [3, 25, 38];
const PREF64_LENGTHS = [96, 64, 56, 48, 40, 32];
const AUTONOMOUS = 0x40;

/** Never throws. It reads up to the first option that is cut off, or has no length. */
export function parseAdvertisement(bytes: Uint8Array, from: IPv6): Advertisement {
  const found: Advertisement = {
    gateway: readUint(bytes, 6, 2) > 0 ? from : undefined,
    subnets: [],
    dns: [],
    nat64: [],
  };
  for (let at = 16; at + 8 <= bytes.length; ) {
    const size = 8 * readUint(bytes, at + 1, 1);
    if (size === 0 || at + size > bytes.length) break;
    const option = bytes.subarray(at, at + size);
    at += size;
    const [type, , length, flags = 0] = option;
    const address = (start: number): IPv6 => ipv6FromBytes(option.subarray(start));
    const seconds = readUint(option, 4, 4);
    if (type === PREFIX_INFORMATION && size === 32 && length === 64 && flags & AUTONOMOUS && seconds > 0)
      found.subnets[readUint(option, 8, 4) > 0 ? 'unshift' : 'push']({ prefix: prefix6(address(16), 64), seconds });
    if (type === RDNSS && seconds > 0)
      for (let start = 8; start + 16 <= size; start += 16) found.dns.push(formatIPv6(address(start)));
    const bits = type === PREF64 && size === 16 && PREF64_LENGTHS[flags & 7];
    if (bits) found.nat64.push({ prefix: prefix6(address(4), bits), seconds: readUint(option, 2, 2) & ~7 });
  }
  return found;
}
