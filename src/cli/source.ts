/** The flags that say which domain is meant, shared by `calc` and `up`. */

import { MapceError, within } from '../errors';
import type { Host } from '../host/host';
import type { Domain } from '../map/types';
import { parseHex } from '../provision/bytes';
import { loadRuleFile } from '../provision/load';
import type { Provisioning } from '../provision/offer';
import type { Preferences } from '../provision/resolve';
import { parseRuleText } from '../provision/rule-text';
import { decodeOptions } from '../provision/s46';
import { selectDomain } from '../provision/select';
import { parseInteger, parseMode, parseTypedPrefix6 } from '../provision/values';
import { type Arguments, type Flags, UsageError } from './command';

export const PREFERENCE_FLAGS: Flags = {
  legacy: { help: 'use the draft interface identifier, and a default offset of 4' },
  offset: { value: 'N', help: 'replace the PSID offset of every rule' },
  prefer: { value: 'MODE', help: 'use map-t, map-e or lw4o6 where several are offered' },
};

export const SOURCE_FLAGS: Flags = {
  prefix: { value: 'P', help: 'the end-user IPv6 prefix, with its length' },
  rule: { value: 'TEXT', repeatable: true, help: "a rule in OpenWrt's rule text; may be repeated" },
  rules: { value: 'FILE', help: 'a file of rule texts, or a table of rules' },
  dhcp: { value: 'HEX', help: 'whole DHCPv6 options 94, 95 or 96, with code and length' },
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

function provisioningFromArguments(host: Host, args: Arguments): Provisioning {
  const given = ['rule', 'rules', 'dhcp'].filter((flag) => args.has(flag));
  if (given.length !== 1) throw new UsageError(`give ${given.length ? 'only ' : ''}one of --rule, --rules and --dhcp`);
  if (args.has('rule')) return parseRuleText(args.all('rule'));
  if (args.has('rules')) return loadRuleFile(host, args.require('rules'));
  return decodeOptions(within('--dhcp', () => parseHex(args.require('dhcp'))));
}

/** Throws unless the flags give a domain that works. */
export function domainFromArguments(host: Host, args: Arguments): { domain: Domain; warnings: readonly string[] } {
  const text = args.require('prefix');
  const provisioning = provisioningFromArguments(host, args);
  const prefix = within('--prefix', () => parseTypedPrefix6(text));
  const { domain, problem, warnings } = selectDomain(provisioning, [prefix], preferencesFromArguments(args));
  if (problem) throw new MapceError(problem.message);
  return { domain, warnings };
}
