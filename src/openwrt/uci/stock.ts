/** A `proto map` section of /etc/config/network, read as OpenWrt's map package reads it. */
import { MapceError, quote, within } from '../../errors';
import { isMapMode } from '../../map/modes';
import type { Mode } from '../../map/types';
import type { Settings } from '../../plan/settings';
import type { Provisioning } from '../../provision/offer';
import { parseRuleText } from '../../provision/rule-text';
import { parseInteger, parseMode, tidy } from '../../provision/values';
import { type LineConfig, OPTIONS } from './config';
import type { Options } from './read';

export function textOf(options: Options, key: string): string | undefined {
  return options[key]?.join('\n').trim() || undefined;
}

function option<T>(options: Options, key: string, parse: (text: string) => T): T | undefined {
  const text = textOf(options, key);
  return text === undefined ? undefined : within(`option ${key}`, () => parse(text));
}

export function parseEncapLimit(text: string): number | undefined {
  return tidy(text) === 'ignore' ? undefined : parseInteger(text, 'encaplimit', 0, 255);
}

/** Another mechanism goes in the option `rule`, with its type. */
function parseMapType(text: string): Mode {
  const mode = parseMode(text);
  if (isMapMode(mode)) return mode;
  throw new MapceError(
    `${quote(text)} is not a mechanism of this option; remove it, and write type=${mode} in the option rule`,
  );
}

export function statedMode(options: Options): Mode | undefined {
  return option(options, 'maptype', parseMapType) ?? option(options, 'type', parseMapType);
}

/** To mapcalc, a missing IPv6 prefix or length means any prefix. */
function ruleText(options: Options, mode: Mode): string {
  const get = (key: string) => textOf(options, key);
  const ipv6prefix = get('ip6prefix') ?? '::';
  const values = {
    ipv6prefix,
    prefix6len: get('ip6prefixlen') ?? (ipv6prefix.includes('/') ? undefined : '0'),
    ipv4prefix: get('ipaddr'),
    prefix4len: get('ip4prefixlen'),
    psid: get('psid'),
    psidlen: get('psidlen'),
    offset: get('offset'),
    ealen: get('ealen'),
    [mode === 'map-t' ? 'dmr' : 'br']: get('peeraddr'),
  };
  return Object.entries(values)
    .flatMap(([key, value]) => (value === undefined ? [] : `${key}=${value}`))
    .join(',');
}

/** A section without a rule is a place in /etc/config/network for the line that mapce would add by itself. */
export function hasOwnRule(options: Options): boolean {
  return ['rule', 'ipaddr', 'ip6prefix', 'peeraddr'].some((key) => textOf(options, key));
}

/** The options that mean the same as in /etc/config/mapce. */
const SHARED_OPTIONS = [
  'mtu',
  'reserve',
  'upnp_ports',
  'metric',
  'defaultroute',
  'ip4table',
  'zero_class',
  'plain_gro',
  'offload',
  'offload_flows',
] as const;

/** The section's options over those of `base`. Throws at the first flaw. */
export function sectionConfig(options: Options, base: LineConfig): LineConfig {
  const values = {
    ...Object.fromEntries(SHARED_OPTIONS.map((key) => [key, option<unknown>(options, key, OPTIONS[key])])),
    legacy: option(options, 'legacymap', OPTIONS.legacy),
    ...(!hasOwnRule(options) && { mechanism: statedMode(options), offset: option(options, 'offset', OPTIONS.offset) }),
  };
  return { ...base, ...Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) };
}

/** Throws at the first flaw. */
export function withTunnelOptions(options: Options, settings: Settings): Settings {
  return {
    ...settings,
    ttl: option(options, 'ttl', (text) => parseInteger(text, 'ttl', 1, 255)) ?? settings.ttl,
    encapLimit: textOf(options, 'encaplimit') ? option(options, 'encaplimit', parseEncapLimit) : settings.encapLimit,
  };
}

/** Throws at the first flaw. */
export function sectionRules(options: Options, mode: Mode): Provisioning {
  return parseRuleText([textOf(options, 'rule') ?? ruleText(options, mode)], mode);
}
