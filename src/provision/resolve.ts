/** Fills in a rule's defaults, and refuses numbers that cannot work together. */

import { MapceError } from '../errors';
import { formatPrefix6 } from '../map/address';
import { bitsOf, splitEaBits } from '../map/mapping';
import { isMapMode } from '../map/modes';
import type { Mode, Prefix6, Rule } from '../map/types';
import type { OfferedRule } from './offer';

export interface Preferences {
  /** The draft interface identifier, and with it a default offset of 4. */
  readonly legacy?: boolean | undefined;
  /** Replaces the PSID offset of every rule. */
  readonly offset?: number | undefined;
  /** The mechanism to use if it is offered and works. It outranks option 111. */
  readonly mode?: Mode | undefined;
}

export function nameOf({ prefix6, line }: OfferedRule): string {
  return `the rule for ${formatPrefix6(prefix6)}${line === undefined ? '' : ` (line ${line})`}`;
}

export function defaultOffset(mode: Mode, legacy: boolean): number {
  if (mode !== 'map-e' && mode !== 'map-t') return 0;
  return legacy ? 4 : 6;
}

function eaLengthOf(offered: OfferedRule, mode: Mode, prefix: Prefix6 | undefined): number {
  const { eaLength, psid, psidLength = 0, prefix4, prefix6 } = offered;
  if (!isMapMode(mode)) return 0;
  // A binding has no EA bits, but stock OpenWrt takes a PSID that it does not state from the prefix.
  if (mode === 'lw4o6') return psid === undefined ? psidLength : 0;
  if (eaLength !== undefined) return eaLength;
  if (!prefix) throw new MapceError(`${nameOf(offered)} has no EA length, which forwarding needs; add ealen`);
  const delegated = prefix.length - prefix6.length;
  return psid === undefined ? delegated : Math.min(delegated, 32 - prefix4.length);
}

function conflictOf(rule: Rule, statedPsidLength: number | undefined): string | undefined {
  const { prefix4, prefix6, eaLength, offset, psidLength } = rule;
  const source = `${eaLength} EA bits with an IPv4 /${prefix4.length}`;
  if (prefix6.length + eaLength > 128)
    return `its /${prefix6.length} and ${eaLength} EA bits exceed an address's 128 bits`;
  if (psidLength > 16) return `${source} leave ${psidLength} bits for the PSID, but a port has 16`;
  if (statedPsidLength && statedPsidLength !== psidLength) {
    return `it states a PSID length of ${statedPsidLength} and no PSID, but ${source} leave ${psidLength} bits for one`;
  }
  if (offset < 16 && offset + psidLength > 16) {
    return `offset ${offset} and PSID length ${psidLength} make ${offset + psidLength} bits, but a port has 16`;
  }
  return undefined;
}

/** As OpenWrt's mapcalc reads a rule: its PSID ends the EA bits, and bits that the prefix lacks count as 0. */
function asMapcalcReads(rule: Rule, offered: OfferedRule, { address }: Prefix6): Rule | undefined {
  const { prefix4, prefix6, eaLength } = rule;
  const psidLength = offered.psidLength || rule.psidLength;
  if (psidLength > Math.min(16, eaLength) || prefix6.length + eaLength > 128) return undefined;
  const bits = Math.min(eaLength - psidLength, 32 - prefix4.length);
  const suffix = bitsOf(address, prefix6.length, bits) * 2 ** (32 - prefix4.length - bits);
  return {
    ...rule,
    prefix4: { address: prefix4.address + suffix, length: Math.min(32, prefix4.length + eaLength) },
    eaLength: 0,
    psidLength: 0,
    psid: offered.psid ?? bitsOf(address, prefix6.length + eaLength - psidLength, psidLength),
    fmr: false,
  };
}

/** `prefix` is the end-user prefix if the rule is its BMR. */
export function resolveRule(offered: OfferedRule, mode: Mode, preferences: Preferences, prefix?: Prefix6): Rule {
  const { prefix6, prefix4 } = offered;
  const eaLength = eaLengthOf(offered, mode, prefix);
  const offset =
    preferences.offset ?? offered.offset ?? defaultOffset(mode, Boolean(preferences.legacy || offered.legacy));
  const fmr = offered.fmr && (mode === 'map-e' || mode === 'map-t');
  const { psidBits } = splitEaBits(prefix4.length, eaLength);
  // RFC 7598 4.5: a stated PSID wins over the EA bits, but is discarded when the rule assigns an IPv4 prefix.
  const rule: Rule =
    offered.psid !== undefined && prefix4.length + eaLength >= 32
      ? { prefix6, prefix4, eaLength, offset, psidLength: offered.psidLength ?? 0, psid: offered.psid, fmr }
      : { prefix6, prefix4, eaLength, offset, psidLength: psidBits, fmr };
  const conflict = conflictOf(rule, offered.psid === undefined ? offered.psidLength : undefined);
  const isOdd = offset === 16 && prefix && (conflict || prefix.length < prefix6.length + eaLength);
  const whole = isOdd && asMapcalcReads(rule, offered, prefix);
  if (whole) return whole;
  if (conflict)
    throw new MapceError(`${nameOf(offered)} cannot work: ${conflict}; check these numbers with your provider`);
  // Stock OpenWrt's way to write a whole address: the PSID stays in the MAP address, and restricts no port.
  return offset === 16 && rule.psidLength > 0 ? { ...rule, psidLength: 0, fmr: false } : rule;
}

/** A PSID stated beside EA bits is this CE's alone; its peers carry theirs in their EA bits. */
export function asFmr(rule: Rule): Rule {
  const { psidBits } = splitEaBits(rule.prefix4.length, rule.eaLength);
  if (rule.psid === undefined || psidBits === 0) return rule;
  const { psid: _own, ...shared } = rule;
  if (psidBits === rule.psidLength) return shared;
  throw new MapceError(
    `the rule for ${formatPrefix6(rule.prefix6)} cannot forward: it states a PSID of ${rule.psidLength} bits, but its EA bits hold one of ${psidBits}; remove the PSID or the FMR flag`,
  );
}
