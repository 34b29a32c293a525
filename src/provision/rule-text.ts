/** OpenWrt's rule text: `type=map-t,fmr,ealen=16,ipv4prefix=192.0.2.0/24,ipv6prefix=2001:db8::/40,dmr=…`. */

import { faultOf, MapceError, quote, within } from '../errors';
import { formatIPv4, formatIPv6, formatPrefix6 } from '../map/address';
import { hasCarrierNat, isMapMode, translates } from '../map/modes';
import type { Mode } from '../map/types';
import type { OfferedRule, Provisioning } from './offer';
import { findKey, isMisspelt, parseKey, RELAY_KEYS, RuleList, setValue, type Values } from './rule-keys';
import { tidy } from './values';

const isWhole = (word: string): boolean =>
  word.includes('ipv4prefix=') || /(^|,)type=.*,(aftr|nat64prefix)=/.test(word);

/** A space parts two rules only where every word is a whole rule. Any other space is a stray one. */
export function splitRules(line: string): string[] {
  const words = line.replaceAll('\t', ' ').split(' ').filter(Boolean);
  return words.length > 1 && !words.every((word) => isWhole(word)) ? [words.join(' ')] : words;
}

/** Reads one of the rules that `splitRules` gives. `lenient` passes over keys that are not misspelt ones of ours. */
export function readValues(text: string, lenient = false): Values {
  const values: Values = {};
  for (const pair of withCommas(text).split(',')) {
    if (pair === '') continue;
    const equals = pair.indexOf('=');
    const word = equals < 0 ? pair : pair.slice(0, equals);
    if (lenient && !findKey(word) && !isMisspelt(word)) continue;
    const key = parseKey(word);
    if (equals < 0 && key !== 'fmr' && key !== 'legacy')
      throw new MapceError(`${key} has no value; write ${key}=VALUE`);
    setValue(values, key, equals < 0 ? '1' : pair.slice(equals + 1));
  }
  return values;
}

/** Under QuickJS these four searches are quicker than one regular expression. */
function withCommas(text: string): string {
  if (!(text.includes(' ') || text.includes(';') || text.includes('"') || text.includes("'"))) return text;
  return text
    .replace(/["']/g, '')
    .replace(/ +/g, ' ')
    .replace(/ ?([=/]) ?/g, '$1')
    .replace(/[ ;]/g, ',');
}

function rulesOf(texts: readonly string[]): string[] {
  return texts.flatMap((text) => tidy(text).replaceAll('\r', '\n').split('\n')).flatMap(splitRules);
}

/**
 * Reads rules that the user wrote; each text holds one, or several parted by spaces. Throws at the first flaw.
 * `mode` is for rules without `type=`; by default `dmr=` means MAP-T and `br=` means MAP-E.
 */
export function parseRuleText(texts: readonly string[], mode?: Mode): Provisioning {
  const rules = rulesOf(texts);
  if (rules.length === 0) throw new MapceError('the rule is empty; give at least ipv6prefix, ipv4prefix and br or dmr');
  const list = new RuleList(mode);
  rules.forEach((rule, index) => {
    within(rules.length > 1 ? `rule ${index + 1}` : 'rule', () => list.add(readValues(rule)));
  });
  return list.provisioning(true);
}

const RELAY = /\b(?:dmr|br)=[^,]*,?/g;

/**
 * odhcp6c runs a mechanism's containers together, and prints the relays of all on every rule. A MAP-T or lw4o6
 * container has one relay, so as many relays as rules pair up. Otherwise the last DMR serves, as with stock OpenWrt.
 */
function withOwnRelays(rules: readonly string[], warnings: string[]): readonly string[] {
  const [first = ''] = rules;
  const relays = first.match(RELAY) ?? [];
  const isMapT = first.includes('type=map-t');
  const paired = relays.length === rules.length && (isMapT || first.includes('type=lw4o6'));
  if (new Set(relays).size < 2 || !(paired || isMapT)) return rules;
  const names = relays.map((relay) => relay.replace(/^\w+=|,$/g, '')).join(' and ');
  warnings.push(
    `DHCPv6 names several relays, ${quote(names)}; ${paired ? 'each rule gets its own' : 'the last is used'}`,
  );
  return rules.map((rule, index) => `${rule.replace(RELAY, '')},${relays.at(paired ? index : -1)}`);
}

/** Reads a provider's rules, as odhcp6c hands them over in MAPE, MAPT, LW4O6 and AFTR. A flawed one is left out. */
export function parseLeasedRuleText(texts: readonly string[], aftr = ''): Provisioning {
  const list = new RuleList();
  const faults = new Set<string>();
  const rules: (string | Values)[] = texts.flatMap((text) => withOwnRelays(rulesOf([text]), list.warnings));
  // RFC 6334 5: of several names the first counts.
  if (aftr.trim()) rules.push({ aftr: aftr.trim().split(' ')[0] });
  for (const rule of rules) {
    try {
      list.add(typeof rule === 'string' ? readValues(rule) : rule);
    } catch (error) {
      faults.add(`a rule from DHCPv6 is unusable: ${faultOf(error)}`);
    }
  }
  return list.provisioning(false, [...faults]);
}

/** One rule as text that stock OpenWrt reads too. */
export function formatRuleText(mode: Mode, rule: OfferedRule): string {
  const { prefix4, prefix6, psid, psidLength, relay, endUserPrefix, interfaceId } = rule;
  const values = {
    ealen: mode === 'lw4o6' ? undefined : rule.eaLength,
    ...(!hasCarrierNat({ mode }) && { prefix4len: prefix4.length, ipv4prefix: formatIPv4(prefix4.address) }),
    ...((isMapMode(mode) || prefix6.length > 0) && {
      prefix6len: prefix6.length,
      ipv6prefix: formatIPv6(prefix6.address),
    }),
    offset: rule.offset,
    psidlen: psidLength,
    psid: psid && psid << (16 - (psidLength ?? 16)),
    [RELAY_KEYS[mode] ?? 'br']:
      relay && (translates(relay) ? formatPrefix6(relay.dmr) : (relay.name ?? formatIPv6(relay.br))),
    interface_id: interfaceId && formatIPv6(interfaceId),
    legacy: rule.legacy ? 1 : undefined,
    ...(endUserPrefix && { pd: formatIPv6(endUserPrefix.address), pdlen: endUserPrefix.length }),
  };
  const pairs = Object.entries(values).flatMap(([key, value]) => (value === undefined ? [] : `${key}=${value}`));
  return [`type=${mode}`, ...(rule.fmr ? ['fmr'] : []), ...pairs].join(',');
}
