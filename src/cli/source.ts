/** The flags that say which domain is meant, shared by `calc` and `up`. */

import { MapceError, within } from '../errors';
import type { Host } from '../host/host';
import type { Domain } from '../map/types';
import { builtInRules } from '../provision/builtin';
import { parseHex } from '../provision/bytes';
import { loadRuleFile } from '../provision/files/load';
import { parsePasted } from '../provision/files/rule-file';
import type { Provisioning } from '../provision/offer';
import type { Preferences } from '../provision/resolve';
import { decodeOptions } from '../provision/s46';
import { selectDomain } from '../provision/select';
import { parseInteger, parseMode, parseTypedPrefix6 } from '../provision/values';
import type { Line } from '../state/line';
import { type Arguments, type Flags, UsageError } from './command';

export const PREFERENCE_FLAGS: Flags = {
  legacy: { help: 'use the draft interface identifier, and a default offset of 4' },
  offset: { value: 'N', help: 'replace the PSID offset of every rule' },
  prefer: { value: 'MODE', help: 'use map-t, map-e, lw4o6, ipip6, dslite or 464xlat where several are offered' },
};

export const RULE_FLAGS: Flags = {
  rule: { value: 'TEXT', repeatable: true, help: "a rule in OpenWrt's rule text; may be repeated" },
  rules: { value: 'FILE', help: "a file of rules: rule texts, a table, a server's JSON, or UCI" },
};

export const SOURCE_FLAGS: Flags = {
  prefix: { value: 'P', help: 'the end-user IPv6 prefix, with its length' },
  ...RULE_FLAGS,
  dhcp: { value: 'HEX', help: 'whole DHCPv6 options 64, 94, 95 or 96, with code and length' },
  ...PREFERENCE_FLAGS,
};

export function preferencesFromArguments(args: Arguments): Preferences {
  const offset = args.get('offset');
  const mode = args.get('prefer');
  return {
    legacy: args.has('legacy'),
    offset: offset === undefined ? undefined : parseInteger(offset, '--offset', 0, 16),
    mode: mode === undefined ? undefined : within('--prefer', () => parseMode(mode)),
  };
}

/** Undefined if no flag gives any. */
export function rulesFromArguments(host: Host, args: Arguments): Provisioning | undefined {
  if (['rule', 'rules', 'dhcp'].filter((flag) => args.has(flag)).length > 1)
    throw new UsageError('give only one of --rule, --rules and --dhcp');
  if (args.has('rule')) return parsePasted(args.all('rule'));
  if (args.has('rules')) return loadRuleFile(host, args.require('rules'));
  return args.has('dhcp') ? decodeOptions(within('--dhcp', () => parseHex(args.require('dhcp')))) : undefined;
}

/** Throws unless the flags give a domain that works. The built-in rules serve where no other matches. */
export function domainFromArguments(
  host: Host,
  args: Arguments,
): Pick<Line, 'warnings' | 'source'> & { domain: Domain } {
  const text = args.require('prefix');
  const rules = rulesFromArguments(host, args);
  const prefix = within('--prefix', () => parseTypedPrefix6(text));
  const select = (offered: Provisioning) => selectDomain(offered, [prefix], preferencesFromArguments(args));
  const { domain, problem, warnings = [] } = rules ? select(rules) : {};
  if (domain) return { domain, warnings, source: 'static' };
  const builtIn = problem?.code === 'bad-rule' ? undefined : select(builtInRules());
  const notes = problem ? [`the built-in rules are used, as ${problem.message}`] : [];
  if (builtIn?.domain) return { domain: builtIn.domain, warnings: notes, source: 'builtin' };
  const cause = problem ?? (builtIn?.problem?.code === 'bad-rule' ? builtIn.problem : undefined);
  if (cause) throw new MapceError(cause.message);
  throw new UsageError(
    'the prefix is not of v6plus, whose rules are built in, so give one of --rule, --rules and --dhcp',
  );
}
