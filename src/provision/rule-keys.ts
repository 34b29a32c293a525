/** The keys of rule text and of tables, which are those of OpenWrt's mapcalc, and the rule that their values make. */

import { MapceError, quote } from '../errors';
import { parseIPv6, parsePrefix4, parsePrefix6 } from '../map/address';
import type { Mode, Relay } from '../map/types';
import { alignPsid, dmrRelay, MAX_RULES, type OfferedRule, type Provisioning, tunnelRelay } from './offer';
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
] as const;
export type Key = (typeof KEYS)[number];

/** Tidy values. An empty one is left out. */
export type Values = { [key in Key]?: string };

/** Also takes `ipv6_prefix` and `ipv6 prefix`. */
export function findKey(word: string): Key | undefined {
  const known: readonly string[] = KEYS;
  const index = known.indexOf(word);
  return KEYS[index >= 0 ? index : known.indexOf(word.replace(/[-_ ]/g, ''))];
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
  return mode === 'map-t' ? dmrRelay(parsePrefix6(text)) : tunnelRelay(mode, parseBr(text));
}

/** Gathers rules into one offer for each mechanism. */
export class RuleList {
  readonly warnings: string[] = [];
  private readonly rules = new Map<Mode | undefined, OfferedRule[]>();
  /** A table repeats a few relays and types a thousand times, so each is parsed and stored once. */
  private readonly relays = new Map<string, Relay>();
  private readonly modes = new Map<string, Mode>();
  private count = 0;

  constructor(private readonly defaultMode?: Mode) {}

  add(values: Values, line?: number): void {
    if (++this.count > MAX_RULES)
      throw new MapceError(`there are more than ${MAX_RULES} rules; keep only your provider's`);
    const mode = this.modeOf(values);
    const psidLength = integer(values, 'psidlen', 16);
    const psid = integer(values, 'psid', 65535);
    const anyPrefix = mode === 'lw4o6' && values.ipv6prefix === undefined;
    const rule: OfferedRule = {
      prefix6: parsePrefix6(anyPrefix ? '::/0' : prefixText(values, 'ipv6prefix', 'prefix6len', 128)),
      prefix4: parsePrefix4(prefixText(values, 'ipv4prefix', 'prefix4len', 32, 32)),
      fmr: values.fmr !== undefined && (values.fmr === 'fmr' || parseBoolean(values.fmr, 'fmr')),
      eaLength: integer(values, 'ealen', 48),
      offset: integer(values, 'offset', 16),
      psidLength,
      psid: psidLength && psid !== undefined ? alignPsid(psid, psidLength) : undefined,
      relay: mode && this.relayOf(mode, values),
      endUserPrefix: (values.pd ?? values.pdlen) ? parsePrefix6(prefixText(values, 'pd', 'pdlen', 128)) : undefined,
      line,
    };
    if (psid && psidLength === undefined && this.warnings.length === 0) {
      this.warnings.push(`psid=${psid} has no effect without psidlen; add psidlen, or remove psid`);
    }
    const siblings = this.rules.get(mode);
    if (siblings) siblings.push(rule);
    else this.rules.set(mode, [rule]);
  }

  /** A rule that names neither a type nor a relay joins every offer. */
  provisioning(strict: boolean, faults: readonly string[] = []): Provisioning {
    const untyped = this.rules.get(undefined) ?? [];
    const offers = [...this.rules].flatMap(([mode, rules]) => (mode ? [{ mode, rules: rules.concat(untyped) }] : []));
    if (offers.length === 0 && untyped.length > 0) offers.push({ mode: 'map-e', rules: untyped });
    return { offers, strict, faults, warnings: this.warnings };
  }

  private modeOf({ type, br, dmr }: Values): Mode | undefined {
    if (type === undefined && this.defaultMode) return this.defaultMode;
    if (type === undefined && br && dmr)
      throw new MapceError('the rule has both br and dmr; remove one, or add a type');
    if (type === undefined) return dmr ? 'map-t' : br ? 'map-e' : undefined;
    const mode = this.modes.get(type) ?? parseMode(type);
    this.modes.set(type, mode);
    return mode;
  }

  private relayOf(mode: Mode, { br, dmr }: Values): Relay | undefined {
    const [text, other] = mode === 'map-t' ? [dmr, br] : [br, dmr];
    if (text === undefined) {
      if (other === undefined) return undefined;
      throw new MapceError(
        `${mode} takes ${mode === 'map-t' ? 'dmr, not br' : 'br, not dmr'}; change the key or the type`,
      );
    }
    const relay = this.relays.get(mode + text) ?? parseRelay(mode, text);
    this.relays.set(mode + text, relay);
    return relay;
  }
}
