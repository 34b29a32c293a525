/** The library: the calculator and the option codec. docs/api.md describes it. */

import { MapceError } from './errors';
import { formatIPv4, formatIPv6, parseIPv4, parseIPv6, parsePrefix6 } from './map/address';
import { embedIPv4, extractIPv4 } from './map/embedding';
import { forwardByLongestMatch } from './map/mapping';
import { isMapMode } from './map/modes';
import { type DomainSummary, summarize } from './map/summary';
import type { Prefix6 } from './map/types';
import { dmrRelay, type Provisioning } from './provision/offer';
import { asFmr, type Preferences, resolveRule } from './provision/resolve';
import { selectDomain } from './provision/select';
import { parseInteger, parseTypedPrefix6 } from './provision/values';

export { MapceError } from './errors';
export type { DomainSummary } from './map/summary';
export type { Mode, PortRange } from './map/types';
export { formatHex, parseHex } from './provision/bytes';
export { parseRuleFile } from './provision/files/rule-file';
export type { Offer, OfferedRule, Provisioning } from './provision/offer';
export type { Preferences } from './provision/resolve';
export { formatRuleText, parseRuleText } from './provision/rule-text';
export { decodeOptions } from './provision/s46';
export { encodeOptions } from './provision/s46-encode';

export interface Calculation extends DomainSummary {
  readonly warnings: readonly string[];
}

function checked(preferences: Preferences): Preferences {
  if (preferences.offset !== undefined) parseInteger(`${preferences.offset}`, 'the offset', 0, 16);
  return preferences;
}

/** What the CE with this end-user prefix derives. Throws a MapceError if the rules give it nothing that works. */
export function calculate(prefix: string, rules: Provisioning, preferences: Preferences = {}): Calculation {
  const { domain, problem, warnings } = selectDomain(rules, [parseTypedPrefix6(prefix)], checked(preferences));
  if (problem) throw new MapceError(problem.message);
  return { ...summarize(domain), warnings };
}

/** The MAP address of the CE that owns an IPv4 address and port, as a border relay finds it from all the rules. */
export function locate(
  ipv4: string,
  port: number,
  rules: Provisioning,
  preferences: Omit<Preferences, 'mode'> = {},
): string | undefined {
  checked(preferences);
  const mapped = rules.offers.filter(({ mode }) => isMapMode(mode));
  const table = mapped.flatMap((offer) => offer.rules.map((rule) => asFmr(resolveRule(rule, offer.mode, preferences))));
  const address = forwardByLongestMatch(
    table,
    parseIPv4(ipv4),
    parseInteger(`${port}`, 'a port', 0, 65535),
    preferences.legacy || mapped.some((offer) => offer.rules.some(({ legacy }) => legacy)),
  );
  return address === undefined ? undefined : formatIPv6(address);
}

function parseDmr(text: string): Prefix6 {
  const dmr = parsePrefix6(text);
  dmrRelay(dmr);
  return dmr;
}

/** The IPv6 address that stands for an IPv4 address behind a DMR (RFC 6052). */
export function embed(dmr: string, ipv4: string): string {
  return formatIPv6(embedIPv4(parseDmr(dmr), parseIPv4(ipv4)));
}

/** Inverts `embed`. Gives nothing for an address outside the DMR. */
export function extract(dmr: string, ipv6: string): string | undefined {
  const address = extractIPv4(parseDmr(dmr), parseIPv6(ipv6));
  return address === undefined ? undefined : formatIPv4(address);
}
