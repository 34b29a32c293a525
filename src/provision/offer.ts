/** What rule text, rule files and DHCPv6 options all become. */

import { MapceError, quote } from '../errors';
import { formatIPv6, formatPrefix6, parseIPv6 } from '../map/address';
import { EMBEDDING_LENGTHS } from '../map/embedding';
import { translates } from '../map/modes';
import type { IPv6, Mode, Prefix4, Prefix6, Relay, Translator, Tunnel } from '../map/types';

export const MAX_RULES = 10_000;

/** A rule as its source states it. The defaults depend on the end-user prefix and on preferences, so they come later. */
export interface OfferedRule {
  readonly prefix6: Prefix6;
  readonly prefix4: Prefix4;
  readonly fmr: boolean;
  readonly eaLength?: number | undefined;
  readonly offset?: number | undefined;
  readonly psidLength?: number | undefined;
  /** Right-aligned. Present only with a `psidLength` above 0. */
  readonly psid?: number | undefined;
  /** Each rule of a table may have a relay of its own. A rule without one uses that of the others in its offer. */
  readonly relay?: Relay | undefined;
  /** An end-user prefix that the rule brings along (`pd=`), and that replaces the line's. */
  readonly endUserPrefix?: Prefix6 | undefined;
  /** Its source implies the draft interface identifier. */
  readonly legacy?: boolean | undefined;
  /** The last 64 bits of the CE's IPv6 address, where no mapping gives them. */
  readonly interfaceId?: bigint | undefined;
  /** Its line in a rule file. */
  readonly line?: number | undefined;
}

/** One mechanism's rules: a container option, or all the rule text of one type. */
export interface Offer {
  readonly mode: Mode;
  readonly rules: readonly OfferedRule[];
}

export interface Provisioning {
  readonly offers: readonly Offer[];
  /** The provider's order of mechanisms (option 111). */
  readonly priority?: readonly Mode[] | undefined;
  /** The user wrote the rules and can mend them, so a flaw is refused. A provider's flaw is worked around. */
  readonly strict: boolean;
  /** Why parts of the input were discarded. */
  readonly faults: readonly string[];
  readonly warnings: readonly string[];
}

export function dmrRelay(dmr: Prefix6, mode: Translator['mode'] = 'map-t'): Relay {
  const what = mode === 'map-t' ? 'DMR' : 'NAT64 prefix';
  if (!EMBEDDING_LENGTHS.includes(dmr.length)) {
    throw new MapceError(
      `the ${what} ${formatPrefix6(dmr)} is ${dmr.length} bits long, but RFC 6052 embeds IPv4 addresses only after 32, 40, 48, 56, 64 or 96 bits; check the ${what}'s length`,
    );
  }
  checkUnicast(dmr.address, what);
  return { mode, dmr };
}

export function tunnelRelay(mode: Tunnel['mode'], br: IPv6): Relay {
  checkUnicast(br, 'border relay');
  return { mode, br };
}

/** It reaches a resolver's command line, so it holds only what a host's name may. Its last label is no number. */
export function parseHostName(text: string): string {
  const name = text.toLowerCase().replace(/\.$/, '');
  if (name.length < 254 && /^(?:[a-z\d][\w-]{0,62}\.)*[a-z][\w-]{0,62}$/.test(name)) return name;
  throw new MapceError(`${quote(text)} is neither an IPv6 address nor a host's name; write one like aftr.example`);
}

/** From an address or a name. */
export function namedRelay(mode: Tunnel['mode'], text: string): Relay {
  return text.includes(':') ? tunnelRelay(mode, parseIPv6(text)) : { mode, br: 0n, name: parseHostName(text) };
}

/** DS-Lite and 464XLAT fit any prefix, and give the router 192.0.0.2 (RFC 6333 5.7, RFC 7335). */
export const CARRIER_RULE: OfferedRule = {
  prefix6: { address: 0n, length: 0 },
  prefix4: { address: 0xc0000002, length: 32 },
  fmr: false,
};

export const carrierOffer = (relay: Relay): Offer => ({ mode: relay.mode, rules: [{ ...CARRIER_RULE, relay }] });

export const NOTHING: Provisioning = { offers: [], strict: false, faults: [], warnings: [] };

function checkUnicast(address: IPv6, what: string): void {
  if (address > 1n && address >> 120n !== 0xffn) return;
  throw new MapceError(`the ${what} ${formatIPv6(address)} is not a unicast address of another node; check it`);
}

export function sameRelay(a: Relay, b: Relay): boolean {
  if (a.mode !== b.mode) return false;
  if (translates(a)) return translates(b) && a.dmr.address === b.dmr.address && a.dmr.length === b.dmr.length;
  return !translates(b) && a.br === b.br && a.name === b.name;
}

/** RFC 7598 4.5 puts the PSID on the left of 16 bits, people on the right. Where both readings fit, the RFC's wins. */
export function alignPsid(field: number, psidLength: number): number {
  const padding = 16 - psidLength;
  if (field % 2 ** padding === 0) return field >> padding;
  if (field < 2 ** psidLength) return field;
  throw new MapceError(
    `PSID ${field} does not fit a PSID length of ${psidLength}; give 0 to ${2 ** psidLength - 1}, or that value times ${2 ** padding}`,
  );
}
