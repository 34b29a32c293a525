/** What rule text, rule files and DHCPv6 options all become. */

import { MapceError } from '../errors';
import { formatIPv6, formatPrefix6 } from '../map/address';
import { EMBEDDING_LENGTHS } from '../map/embedding';
import type { IPv6, Mode, Prefix4, Prefix6, Relay } from '../map/types';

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

export function dmrRelay(dmr: Prefix6): Relay {
  if (!EMBEDDING_LENGTHS.includes(dmr.length)) {
    throw new MapceError(
      `the DMR ${formatPrefix6(dmr)} is ${dmr.length} bits long, but RFC 6052 embeds IPv4 addresses only after 32, 40, 48, 56, 64 or 96 bits; check the DMR's length`,
    );
  }
  checkUnicast(dmr.address, 'DMR');
  return { mode: 'map-t', dmr };
}

export function tunnelRelay(mode: 'map-e' | 'lw4o6', br: IPv6): Relay {
  checkUnicast(br, 'border relay');
  return { mode, br };
}

function checkUnicast(address: IPv6, what: string): void {
  if (address > 1n && address >> 120n !== 0xffn) return;
  throw new MapceError(`the ${what} ${formatIPv6(address)} is not a unicast address of another node; check it`);
}

export function sameRelay(a: Relay, b: Relay): boolean {
  if (a.mode === 'map-t') return b.mode === 'map-t' && a.dmr.address === b.dmr.address && a.dmr.length === b.dmr.length;
  return a.mode === b.mode && a.br === b.br;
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
