/** The lines that mapce adds by itself: one for each DHCPv6 interface, and for each that /etc/config/mapce names. */
import { faultOf } from '../../errors';
import { deviceName } from '../../plan/names';
import type { Provisioning } from '../../provision/offer';
import type { Preferences } from '../../provision/resolve';
import { parseRuleText } from '../../provision/rule-text';
import type { Selection } from '../../provision/select';
import type { Line } from '../../state/line';
import { zoneOf } from '../fw4/config';
import { deviceOf, holdingsOf, type Interface } from '../netifd/interfaces';
import { leasedHoldings, leasedRules, leaseOf, offersRules, type Variables } from '../odhcp6c/lease';
import type { LineConfig } from '../uci/config';
import { parseEncapLimit } from '../uci/stock';
import { type Holdings, isEmpty, selectOnUplink } from './prefixes';
import { settingsOf } from './settings';
import { findInterface, keepingLastGood, lineName, type Router, type Wanted, withOpenings } from './wanted';

interface Choice {
  readonly selection: Selection;
  readonly holdings: Holdings;
  readonly source: Line['source'];
}

export function preferencesOf({ legacy, offset, mechanism }: LineConfig): Preferences {
  return { legacy, offset, mode: mechanism };
}

/** Throws if the file cannot be used. */
export function configuredRules(router: Pick<Router, 'ruleFile'>, config: LineConfig): Provisioning | undefined {
  if (config.rules) return router.ruleFile(config.rules);
  return config.rule ? parseRuleText([config.rule]) : undefined;
}

function withoutLease(message: string): Choice {
  const selection: Selection = { problem: { code: 'no-lease', message }, warnings: [] };
  return { selection, holdings: holdingsOf(undefined), source: 'dhcpv6' };
}

/** Leased rules go with the prefixes of the same event: while renumbering, netifd's may be a step ahead. */
function fromLease(router: Router, uplink: Interface, config: LineConfig): Choice {
  const { variables = {}, binding } = router.events[uplink.interface] ?? {};
  // odhcp6c repeats the old rules with every advertisement until the next Reply.
  if (binding?.ended) return withoutLease(`the DHCPv6 lease of ${uplink.interface} has ended; check the line`);
  const holdings = leasedHoldings(variables);
  if (router.hookObstacle && isEmpty(holdings) && !isEmpty(holdingsOf(uplink)))
    return withoutLease(router.hookObstacle);
  return {
    selection: selectOnUplink(holdings, leasedRules(variables), preferencesOf(config)),
    holdings,
    source: 'dhcpv6',
  };
}

function fromConfig(router: Router, holdings: Holdings, config: LineConfig): Choice | undefined {
  try {
    const rules = configuredRules(router, config);
    return rules && { selection: selectOnUplink(holdings, rules, preferencesOf(config)), holdings, source: 'static' };
  } catch (error) {
    return {
      selection: { problem: { code: 'bad-rule', message: faultOf(error) }, warnings: [] },
      holdings,
      source: 'static',
    };
  }
}

/** The user's rules come first; the provider's serve where those give no domain. */
export function chooseDomain(router: Router, uplink: string, config: LineConfig): Choice {
  const entry = findInterface(router, uplink);
  if (!entry?.up) {
    const cause = entry ? 'is not up; check the link and its DHCPv6 lease' : 'does not exist; check its name';
    return withoutLease(`the interface ${uplink} ${cause}`);
  }
  const variables = router.events[uplink]?.variables ?? {};
  const configured = fromConfig(router, holdingsOf(entry), config);
  if (!configured) return fromLease(router, entry, config);
  const { problem } = configured.selection;
  const leased = problem && offersRules(variables) ? fromLease(router, entry, config) : undefined;
  if (!problem || !leased?.selection.domain) return configured;
  const warnings = [`the rules from DHCPv6 are used, as ${problem.message}`, ...leased.selection.warnings];
  return { ...leased, selection: { ...leased.selection, warnings } };
}

/** Stock passes a flawed limit on to netifd, which sends none. */
function encapLimitOf({ ENCAPLIMIT_MAP = 'ignore' }: Variables): number | undefined {
  try {
    return parseEncapLimit(ENCAPLIMIT_MAP);
  } catch {
    return undefined;
  }
}

/** The line that an uplink's lease, or the rules of /etc/config/mapce, give to the interface `network`. */
export function lineOnUplink(router: Router, network: string, uplink: string, config: LineConfig): Line {
  const event = router.events[uplink];
  const { selection, holdings, source } = chooseDomain(router, uplink, config);
  const { settings, warnings } = settingsOf(router, config);
  const line = {
    name: lineName(network),
    wan: deviceOf(findInterface(router, uplink)),
    source,
    settings: { ...settings, encapLimit: encapLimitOf(event?.variables ?? {}) },
    lease: event && leaseOf(event, selection.domain?.prefix),
    ...selection,
    warnings: [...selection.warnings, ...warnings],
  };
  return keepingLastGood(router, line, holdings);
}

function automaticLine(router: Router, uplink: string, config: LineConfig): Wanted[] {
  const { IFACE_MAP = '1', DYNAMIC, ZONE_MAP, ZONE } = router.events[uplink]?.variables ?? {};
  if (!config.enabled || IFACE_MAP === '0' || DYNAMIC === '0') return [];
  // Not stock's `<uplink>_4`, which odhcp6c's own script may give to DS-Lite or 464XLAT.
  const network = IFACE_MAP === '1' ? `${uplink}_map` : IFACE_MAP;
  const line = lineOnUplink(router, network, uplink, config);
  const inherited = ZONE ?? findInterface(router, uplink)?.data?.zone ?? zoneOf(router.firewall, uplink, line.wan);
  // fw4 would put the device in both zones; and an interface in none would be outside the WAN's policies.
  const zone = zoneOf(router.firewall, network, deviceName(line.name)) ?? ZONE_MAP ?? inherited ?? 'wan';
  const opened = withOpenings(router, line, zone, { network, upnpPorts: config.upnp_ports });
  return [{ interface: network, uplink, automatic: true, zone, ...opened }];
}

/** Each uplink with the section that covers it. */
export function uplinksOf({ interfaces, config }: Router): [uplink: string, config: LineConfig][] {
  const named = config.flatMap((line): [string, LineConfig][] => (line.interface ? [[line.interface, line]] : []));
  const general = config.find((line) => !line.interface);
  const others = interfaces.filter(
    (entry) => entry.proto === 'dhcpv6' && !named.some(([name]) => name === entry.interface),
  );
  return [
    ...named,
    ...others.flatMap((entry): [string, LineConfig][] => (general ? [[entry.interface, general]] : [])),
  ];
}

/** Whether there are rules at all, usable or not. Only then does netifd get an interface. */
export function hasRules({ domain, problem }: Line): boolean {
  return domain !== undefined || (problem?.code !== 'no-lease' && problem?.code !== 'no-options');
}

/** A `proto map` section replaces the line on its uplink. An uplink without rules is news only if no line has any. */
export function automaticLines(router: Router, sections: readonly Wanted[]): Wanted[] {
  const lines = uplinksOf(router)
    .filter(([uplink]) => !sections.some((section) => section.uplink === uplink))
    .flatMap(([uplink, config]) => automaticLine(router, uplink, config))
    .filter(
      (wanted) => findInterface(router, wanted.interface)?.dynamic !== false && !router.sections[wanted.interface],
    );
  if (sections.length === 0 && !lines.some(({ line }) => hasRules(line))) return lines;
  return lines.filter(
    ({ line, uplink }) => hasRules(line) || router.config.some((config) => config.interface === uplink),
  );
}
