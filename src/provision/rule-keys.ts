/** The keys of rule text and of tables, which are those of OpenWrt's mapcalc, and the rule that their values make. */

import { MapceError, quote } from '../errors';
import { formatPrefix4, lowBits, parseIPv4, parseIPv6, parsePrefix4, parsePrefix6 } from '../map/address';
import { hasCarrierNat, isMapMode } from '../map/modes';
import type { Mode, Prefix4, Relay } from '../map/types';
import {
  alignPsid,
  CARRIER_RULE,
  dmrRelay,
  MAX_RULES,
  namedRelay,
  type OfferedRule,
  type Provisioning,
  tunnelRelay,
} from './offer';
import { parseBoolean, parseMode, readInteger } from './values';

const KEYS = [
  'type',
  'fmr',
  'ipv6prefix',
  'prefix6len',
  'ipv4prefix',
  'prefix4len',
  'ealen',
  'offset',
  'psidlen',
  'psid',
  'br',
  'dmr',
  'pd',
  'pdlen',
  'legacy',
  'aftr',
  'nat64prefix',
  'interface_id',
] as const;
export type Key = (typeof KEYS)[number];

/** Tidy values. An empty one is left out. */
export type Values = { [key in Key]?: string };

/** What UCI, rule servers and spreadsheets call the keys. Built on first use, as a lease needs none. */
let aliases: Map<string, Key> | undefined;

function readAliases(): Map<string, Key> {
  const names: Values = {
    type: 'maptype mechanism',
    fmr: 'mesh',
    ipv6prefix: 'ipv6 ip6prefix prefix6 ruleipv6prefix',
    prefix6len: 'ipv6prefixlen ip6prefixlen ipv6len',
    ipv4prefix: 'ipv4 ipaddr ip4prefix prefix4 ruleipv4prefix ipv4addr ip4ifaddr',
    prefix4len: 'ipv4prefixlen ip4prefixlen ipv4len',
    ealen: 'ea eabit eabits eabitlen eabitslen',
    offset: 'psidoffset',
    br: 'peeraddr braddr bripv6addr borderrelay lwaftr ipv6remote',
    legacy: 'legacymap',
    interface_id: 'interfaceid ifaceid',
  };
  return new Map(KEYS.flatMap((key) => [key, ...(names[key]?.split(' ') ?? [])].map((name) => [name, key] as const)));
}

/** Also takes `ipv6_prefix`, `ea length (bits)` and `psidオフセット`. */
export function findKey(word: string): Key | undefined {
  if (KEYS.includes(word as Key)) return word as Key;
  aliases ??= readAliases();
  const plain = word
    .replace(/\(.*\)|[-_ ]|ビット/g, '')
    .replace(/length|長/, 'len')
    .replace(/address|アドレス/, 'addr')
    .replace(/プレフィッ?クス|プリフィックス/, 'prefix')
    .replace('オフセット', 'offset');
  return aliases.get(plain);
}

/** One letter more, less or other than a key, or two that changed places. Skipping it would leave a wrong default. */
export function isMisspelt(word: string): boolean {
  const shorter = (text: string): string[] => [
    text,
    ...Array.from(text, (_, at) => text.slice(0, at) + text.slice(at + 1)),
  ];
  const own = word.length > 3 && word.length < 16 ? shorter(word) : [];
  return KEYS.some((key) => key.length > 4 && shorter(key).some((each) => own.includes(each)));
}

export function parseKey(word: string): Key {
  const key = findKey(word);
  if (!key) throw new MapceError(`${quote(word)} is not a key; use ${KEYS.join(', ')}`);
  return key;
}

/** Of several relays the first is used, as with options (RFC 7598 4.2). */
export function setValue(values: Values, key: Key, value: string): void {
  const earlier = values[key];
  if (value === '' || value === earlier) return;
  if (earlier === undefined) values[key] = value;
  else if (key === 'br') parseBr(value);
  else
    throw new MapceError(`${key} is both ${quote(earlier)} and ${quote(value)}; keep one, or give each rule by itself`);
}

function parseBr(text: string): bigint {
  return parseIPv6(text.endsWith('/128') ? text.slice(0, -4) : text);
}

function integer(values: Values, key: Key, max: number): number | undefined {
  const text = values[key];
  return text === undefined ? undefined : readInteger(text, key, 0, max);
}

/** A prefix's length may follow it, or have a key of its own, or both. */
function prefixText(values: Values, key: Key, lengthKey: Key, bits: number, fallback?: number): string {
  const text = values[key];
  if (text === undefined) throw new MapceError(`the rule has no ${key}; add it`);
  const stated = integer(values, lengthKey, bits);
  const slash = text.indexOf('/');
  if (slash >= 0) {
    if (stated === undefined || stated === Number(text.slice(slash + 1))) return text;
    throw new MapceError(`${key} is ${quote(text)} but ${lengthKey} is ${stated}; keep one length`);
  }
  const length = stated ?? fallback;
  if (length === undefined) throw new MapceError(`${key} ${quote(text)} has no length; add /LENGTH or ${lengthKey}`);
  return `${text}/${length}`;
}

function parseRelay(mode: Mode, text: string): Relay {
  if (mode === 'map-t' || mode === '464xlat') return dmrRelay(parsePrefix6(text), mode);
  return mode === 'map-e' || text.includes(':') ? tunnelRelay(mode, parseBr(text)) : namedRelay(mode, text);
}

/** Providers' letters give four groups; of a whole address the last four count. */
function parseInterfaceId(text: string): bigint {
  const id = lowBits(parseIPv6(/^(\w+:){3}\w+$/.test(text) ? `::${text}` : text), 64);
  if (id > 0n) return id;
  throw new MapceError(`interface_id ${quote(text)} ends in 64 zero bits; write it like ::12:3456:789a:0`);
}

export const RELAY_KEYS: { readonly [mode in Mode]?: Key } = {
  'map-t': 'dmr',
  dslite: 'aftr',
  '464xlat': 'nat64prefix',
};

/** Gathers rules into one offer for each mechanism. */
export class RuleList {
  readonly warnings: string[] = [];
  private readonly rules = new Map<Mode | undefined, OfferedRule[]>();
  /** A table repeats a few relays and types a thousand times, so each is parsed and stored once. */
  private readonly relays = new Map<string, Relay>();
  private readonly modes = new Map<string, Mode>();
  count = 0;

  constructor(private readonly defaultMode?: Mode) {}

  add(values: Values, line?: number): void {
    if (++this.count > MAX_RULES)
      throw new MapceError(`there are more than ${MAX_RULES} rules; keep only your provider's`);
    const mode = this.modeOf(values);
    const rule = mode && !isMapMode(mode) ? this.plainRule(mode, values, line) : this.mapRule(mode, values, line);
    const siblings = this.rules.get(mode);
    if (siblings) siblings.push(rule);
    else this.rules.set(mode, [rule]);
  }

  private prefix4Of(values: Values): Prefix4 {
    const text = prefixText(values, 'ipv4prefix', 'prefix4len', 32, 32);
    const prefix = parsePrefix4(text);
    // Few prefixes reach the second test, which is the costly one.
    const isClean = prefix.length === 32 || (prefix.length === 24 && text.endsWith('.0/24'));
    if (!isClean && parseIPv4(text.slice(0, text.indexOf('/'))) !== prefix.address)
      this.warnings.push(`the IPv4 prefix ${text} has host bits set, and is read as ${formatPrefix4(prefix)}`);
    return prefix;
  }

  /** DS-Lite, 464XLAT and ipip6 map nothing. */
  private plainRule(mode: Mode, values: Values, line: number | undefined): OfferedRule {
    const relay = this.relayOf(mode, values);
    const id = values.interface_id;
    const missing = relay ? mode === 'ipip6' && !id && 'interface_id' : (RELAY_KEYS[mode] ?? 'br');
    if (missing) throw new MapceError(`the ${mode} rule has no ${missing}; add it`);
    return {
      ...CARRIER_RULE,
      ...(values.ipv6prefix && { prefix6: parsePrefix6(prefixText(values, 'ipv6prefix', 'prefix6len', 128)) }),
      ...(!hasCarrierNat({ mode }) && { prefix4: this.prefix4Of(values) }),
      relay,
      interfaceId: id ? parseInterfaceId(id) : undefined,
      line,
    };
  }

  private mapRule(mode: Mode | undefined, values: Values, line: number | undefined): OfferedRule {
    const psidLength = integer(values, 'psidlen', 16);
    const psid = integer(values, 'psid', 65535);
    const anyPrefix = mode === 'lw4o6' && values.ipv6prefix === undefined;
    const rule: OfferedRule = {
      prefix6: parsePrefix6(anyPrefix ? '::/0' : prefixText(values, 'ipv6prefix', 'prefix6len', 128)),
      prefix4: this.prefix4Of(values),
      fmr: values.fmr !== undefined && (values.fmr === 'fmr' || parseBoolean(values.fmr, 'fmr')),
      eaLength: integer(values, 'ealen', 48),
      offset: integer(values, 'offset', 16),
      psidLength,
      psid: psidLength && psid !== undefined ? alignPsid(psid, psidLength) : undefined,
      relay: mode && this.relayOf(mode, values),
      endUserPrefix: (values.pd ?? values.pdlen) ? parsePrefix6(prefixText(values, 'pd', 'pdlen', 128)) : undefined,
      line,
      ...(values.legacy && parseBoolean(values.legacy, 'legacy') && { legacy: true }),
    };
    if (psid && psidLength === undefined && this.warnings.length === 0) {
      this.warnings.push(`psid=${psid} has no effect without psidlen; add psidlen, or remove psid`);
    }
    return rule;
  }

  /** A rule that names neither a type nor a relay joins every offer that has mapping rules. */
  provisioning(strict: boolean, faults: readonly string[] = []): Provisioning {
    const untyped = this.rules.get(undefined) ?? [];
    const offers = [...this.rules].flatMap(([mode, rules]) =>
      mode ? [{ mode, rules: isMapMode(mode) ? rules.concat(untyped) : rules }] : [],
    );
    if (untyped.length > 0 && !offers.some(({ mode }) => isMapMode(mode)))
      offers.push({ mode: 'map-e', rules: untyped });
    return { offers, strict, faults, warnings: this.warnings };
  }

  private modeOf({ type, br, dmr, aftr, nat64prefix, interface_id }: Values): Mode | undefined {
    if (type === undefined && (aftr || nat64prefix || interface_id))
      return aftr ? 'dslite' : nat64prefix ? '464xlat' : 'ipip6';
    if (type === undefined && this.defaultMode) return this.defaultMode;
    if (type === undefined && br && dmr)
      throw new MapceError('the rule has both br and dmr; remove one, or add a type');
    if (type === undefined) return dmr ? 'map-t' : br ? 'map-e' : undefined;
    const mode = this.modes.get(type) ?? parseMode(type);
    this.modes.set(type, mode);
    return mode;
  }

  private relayOf(mode: Mode, values: Values): Relay | undefined {
    const key = RELAY_KEYS[mode] ?? 'br';
    const text = values[key] ?? (mode === 'dslite' ? values.br : mode === '464xlat' ? values.dmr : undefined);
    if (text === undefined) {
      const other = (['br', 'dmr', 'aftr', 'nat64prefix'] as const).find((each) => values[each]);
      if (other === undefined) return undefined;
      throw new MapceError(`${mode} takes ${key}, not ${other}; change the key or the type`);
    }
    const relay = this.relays.get(mode + text) ?? parseRelay(mode, text);
    this.relays.set(mode + text, relay);
    return relay;
  }
}
