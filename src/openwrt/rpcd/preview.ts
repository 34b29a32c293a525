/** The ubus method `calc`: what a line would get with settings that are not saved yet. It changes nothing. */

import { faultOf, MapceError, within } from '../../errors';
import type { Host } from '../../host/host';
import { summarize } from '../../map/summary';
import { builtInRules } from '../../provision/builtin';
import { parseHex } from '../../provision/bytes';
import type { Choice } from '../../provision/choice/choose';
import { NAME, type Place } from '../../provision/discovery/findings';
import { leasedRules } from '../../provision/files/variables';
import { decodeOptions } from '../../provision/s46';
import { type Selection, selectDomain } from '../../provision/select';
import { parseTypedPrefix6 } from '../../provision/values';
import { chooseDomain, configuredRules, preferencesOf } from '../lines/automatic';
import type { Router } from '../lines/wanted';
import { loadMemory } from '../memory';
import { readInterfaces } from '../netifd/interfaces';
import { readRouter } from '../router';
import { checkLine, type LineConfig, RULES_DIRECTORY } from '../uci/config';
import { optionsFromJson } from '../uci/read';
import { textOf } from '../uci/stock';

/** Messages quote the file, so a user who may only read must not be able to name any file on the router. */
function mayRead({ config }: Router, path: string): boolean {
  const inside = path.startsWith(`${RULES_DIRECTORY}/`) && !path.slice(RULES_DIRECTORY.length + 1).includes('/');
  return inside || config.some(({ rules }) => rules === path);
}

function uplinksFor({ interfaces }: Router, config: LineConfig): string[] {
  if (config.interface) return [config.interface];
  return interfaces.filter(({ proto }) => proto === 'dhcpv6').map((entry) => entry.interface);
}

function onThisRouter(router: Router, config: LineConfig): Omit<Choice, 'source'> & { uplink?: string } {
  // A name that is not saved yet has not been looked up, and a preview sends nothing.
  const unresolved = (key: string) => (key.startsWith(NAME) ? { value: '::', note: '', due: 0 } : undefined);
  const agenda = {
    finding: (key: string, place: Place) => router.agenda?.finding(key, place) ?? unresolved(key),
    wakeIn() {},
  };
  const tries = uplinksFor(router, config).map((uplink) => {
    const { holdings: _held, update: _update, ...choice } = chooseDomain({ ...router, agenda }, uplink, config);
    return { uplink, ...choice };
  });
  const message = 'there is no DHCPv6 interface; name the interface, or give a prefix';
  return tries.find(({ domain }) => domain) ?? tries[0] ?? { problem: { code: 'no-lease', message }, warnings: [] };
}

function forPrefix(router: Router, config: LineConfig, prefix: string, dhcp: string | undefined): Selection {
  const [uplink = ''] = uplinksFor(router, config);
  const rules = dhcp
    ? decodeOptions(within('dhcp', () => parseHex(dhcp)))
    : (configuredRules(router, config) ?? leasedRules(router.events[uplink]?.variables ?? {}));
  const isBare = !dhcp && config.use_builtin && rules.offers.length + rules.faults.length === 0;
  const prefixes = [within('prefix', () => parseTypedPrefix6(prefix))];
  const builtIn = isBare ? selectDomain(builtInRules(), prefixes, preferencesOf(config)) : undefined;
  return builtIn?.domain ? builtIn : selectDomain(rules, prefixes, preferencesOf(config));
}

/** Takes any option of /etc/config/mapce. Without `prefix` it uses the uplink's; without rules, the lease's. */
export function preview(host: Host, message: Readonly<Record<string, unknown>>): object {
  const { prefix: prefixes, dhcp: hex, ...options } = optionsFromJson(message);
  const [prefix, dhcp] = [textOf({ prefixes }, 'prefixes'), textOf({ hex }, 'hex')];
  const { router } = readRouter(host, readInterfaces(host) ?? [], loadMemory(host));
  const { config, errors } = checkLine(options);
  if (config.rules && !mayRead(router, config.rules)) {
    errors.rules = `only a saved rule file, or one in ${RULES_DIRECTORY}, can be previewed; move it there`;
  }
  const [error] = Object.values(errors);
  if (error) return { error, errors };
  try {
    if (dhcp && !prefix) throw new MapceError('dhcp needs a prefix; give both');
    const { domain, ...rest } = prefix ? forPrefix(router, config, prefix, dhcp) : onThisRouter(router, config);
    return { ...(domain ? summarize(domain) : { error: rest.problem?.message }), ...rest };
  } catch (failure) {
    return { error: faultOf(failure) };
  }
}
