/** The schema of /etc/config/mapce. It needs no Host, so the LuCI page validates with the same code. */
import { CONSTANTS } from '../../datapath/layout';
import { faultOf, MapceError, quote } from '../../errors';
import type { Mode, PortRange } from '../../map/types';
import { CACHE_FLOWS, parseDeviceNames } from '../../plan/cache';
import { ACCESS_OPTIONS, accessConflict } from '../../provision/choice/access';
import type { Access } from '../../provision/choice/sources';
import { parsePasted } from '../../provision/files/rule-file';
import { parseBoolean, parseInteger, parseMode, parsePortRanges, tidy } from '../../provision/values';
import { MAX_SHARE } from '../upnp/limits';
import type { Options, Section } from './read';

/** One `config line` section. */
export interface LineConfig extends Access {
  readonly enabled: boolean;
  /** The IPv6 uplink. Without it the section covers every DHCPv6 interface that no other section names. */
  readonly interface?: string;
  readonly mechanism?: Mode | undefined;
  readonly offset?: number;
  readonly legacy: boolean;
  readonly mtu?: number;
  readonly reserve: readonly PortRange[];
  /** The size of miniupnpd's share. */
  readonly upnp_ports?: number;
  readonly metric: number;
  readonly defaultroute: boolean;
  /** A routing table's number or name. */
  readonly ip4table?: number | string;
  readonly nat: boolean;
  readonly zero_class: boolean;
  readonly plain_gro: boolean;
  /** The flow cache: on, off, or on these devices. Without it, fw4's `flow_offloading` decides. */
  readonly offload?: boolean | readonly string[] | undefined;
  readonly offload_flows?: number;
  /** The path of a rule file. */
  readonly rules?: string;
  /** Rule texts, one on each line, or the content of a rule file. */
  readonly rule?: string;
  readonly use_dhcpv6: boolean;
  readonly use_hb46pp: boolean;
  readonly use_builtin: boolean;
  readonly use_nat64: boolean;
}

export const DEFAULT_CONFIG: LineConfig = {
  enabled: true,
  legacy: false,
  reserve: [],
  metric: 0,
  defaultroute: true,
  nat: true,
  zero_class: false,
  plain_gro: true,
  use_dhcpv6: true,
  use_hb46pp: true,
  use_builtin: true,
  use_nat64: true,
};

/** Where rule files survive a sysupgrade, and where LuCI may write them. */
export const RULES_DIRECTORY = '/etc/mapce';

export function parseInterfaceName(text: string): string {
  if (/^[\w-]{1,64}$/.test(text.trim())) return text.trim();
  throw new MapceError(`${quote(text)} is not the name of an interface; give one of /etc/config/network, such as wan6`);
}

function parsePath(text: string): string {
  if (/^\/.+$/.test(text.trim())) return text.trim();
  throw new MapceError(`${quote(text)} is not an absolute path; write one such as ${RULES_DIRECTORY}/rules.csv`);
}

function parseTable(text: string): number | string {
  return /^[a-z_][\w.-]*$/i.test(text.trim()) ? text.trim() : parseInteger(text, 'ip4table', 1, 2 ** 32 - 1);
}

function parseOffload(text: string): LineConfig['offload'] {
  if (tidy(text) === 'auto') return undefined;
  try {
    return parseBoolean(text, 'offload');
  } catch {
    return parseDeviceNames(text);
  }
}

function checkRuleText(text: string): string {
  parsePasted([text]);
  return text;
}

/** Each option's parser. They throw a MapceError that names the cause. */
export const OPTIONS: { readonly [Name in keyof LineConfig]-?: (text: string) => LineConfig[Name] } = {
  enabled: (text) => parseBoolean(text, 'enabled'),
  interface: parseInterfaceName,
  mechanism: (text) => (tidy(text) === 'auto' ? undefined : parseMode(text)),
  offset: (text) => parseInteger(text, 'offset', 0, 16),
  legacy: (text) => parseBoolean(text, 'legacy'),
  mtu: (text) => parseInteger(text, 'mtu', CONSTANTS.MIN_MTU, CONSTANTS.MAX_MTU),
  reserve: parsePortRanges,
  upnp_ports: (text) => parseInteger(text, 'upnp_ports', 0, MAX_SHARE),
  metric: (text) => parseInteger(text, 'metric', 0, 2 ** 31 - 1),
  defaultroute: (text) => parseBoolean(text, 'defaultroute'),
  ip4table: parseTable,
  nat: (text) => parseBoolean(text, 'nat'),
  zero_class: (text) => parseBoolean(text, 'zero_class'),
  plain_gro: (text) => parseBoolean(text, 'plain_gro'),
  offload: parseOffload,
  offload_flows: (text) => parseInteger(text, 'offload_flows', CACHE_FLOWS.least, CACHE_FLOWS.most),
  rules: parsePath,
  rule: checkRuleText,
  use_dhcpv6: (text) => parseBoolean(text, 'use_dhcpv6'),
  use_hb46pp: (text) => parseBoolean(text, 'use_hb46pp'),
  use_builtin: (text) => parseBoolean(text, 'use_builtin'),
  use_nat64: (text) => parseBoolean(text, 'use_nat64'),
  ...ACCESS_OPTIONS,
  hb46pp_ca: parsePath,
};

function parseOption(name: string, values: readonly string[]): Partial<LineConfig> {
  if (!Object.hasOwn(OPTIONS, name)) {
    throw new MapceError(`${quote(name)} is not an option; use ${Object.keys(OPTIONS).join(', ')}`);
  }
  const text = values.join('\n');
  return tidy(text) === '' ? {} : { [name]: OPTIONS[name as keyof LineConfig](text) };
}

/** Never throws: a flawed option keeps its default, and has its message in `errors`. An empty value is no value. */
export function checkLine(options: Options): { config: LineConfig; errors: Record<string, string> } {
  let config = DEFAULT_CONFIG;
  const errors: Record<string, string> = {};
  for (const [name, values = []] of Object.entries(options)) {
    try {
      config = { ...config, ...parseOption(name, values) };
    } catch (error) {
      errors[name] = faultOf(error);
    }
  }
  if (config.rule && config.rules) errors.rule = 'rule and rules are both set; keep one';
  return { config, errors };
}

/** The whole file. One without sections means the defaults. */
export function checkConfig(sections: readonly Section[]): { lines: LineConfig[]; errors: string[] } {
  const lines: LineConfig[] = [];
  const errors: string[] = [];
  for (const [index, { type, name, options }] of sections.entries()) {
    const complain = (message: string): void => void errors.push(`section ${name || index + 1}: ${message}`);
    if (type !== 'line') {
      complain(`${quote(type)} is not a type of section; write "config line"`);
      continue;
    }
    const { config, errors: flaws } = checkLine(options);
    const conflict = Object.keys(flaws).length === 0 && accessConflict(config);
    if (conflict) complain(conflict);
    for (const [option, message] of Object.entries(flaws)) complain(`option ${option}: ${message}`);
    if (lines.some((line) => line.interface === config.interface)) {
      complain(`an earlier section covers ${config.interface ?? 'all interfaces'} too; give each its own interface`);
    } else lines.push(config);
  }
  return { lines: lines.length > 0 ? lines : [DEFAULT_CONFIG], errors };
}
