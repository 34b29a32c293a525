/** The lines that mapce adds by itself: one for each DHCPv6 interface, and for each that /etc/config/mapce names. */
import { formatPrefix6 } from '../../map/address';
import { deviceName } from '../../plan/names';
import { type Choice, choose } from '../../provision/choice/choose';
import { SOURCES } from '../../provision/choice/sources';
import { parsePasted } from '../../provision/files/rule-file';
import { leasedRules } from '../../provision/files/variables';
import type { Provisioning } from '../../provision/offer';
import type { Preferences } from '../../provision/resolve';
import type { Line } from '../../state/line';
import { zoneOf } from '../fw4/config';
import { deviceOf, holdingsOf, type Interface } from '../netifd/interfaces';
import { leasedHoldings, leaseOf, type Variables } from '../odhcp6c/lease';
import type { LineConfig } from '../uci/config';
import { parseEncapLimit } from '../uci/stock';
import { firstPrefix, type Holdings, holds, isEmpty, selectOnUplink } from './prefixes';
import { otherWay, takenModes } from './rivals';
import { settingsOf } from './settings';
import { findInterface, keepingLastGood, lineName, type Router, type Wanted, withOpenings } from './wanted';

export function preferencesOf({ legacy, offset, mechanism }: LineConfig): Preferences {
  return { legacy, offset, mode: mechanism };
}

/** Throws if the file cannot be used. */
export function configuredRules(router: Pick<Router, 'ruleFile'>, config: LineConfig): Provisioning | undefined {
  if (config.rules) return router.ruleFile(config.rules);
  return config.rule ? parsePasted([config.rule]) : undefined;
}

/** What DHCPv6 offers, or why that is unknown. */
function offeredBy(router: Router, uplink: Interface, holdings: Holdings): Provisioning | string {
  const { variables = {}, binding } = router.events[uplink.interface] ?? {};
  // odhcp6c repeats the old rules with every advertisement until the next Reply.
  if (binding?.ended) return `the DHCPv6 lease of ${uplink.interface} has ended; check the line`;
  if (router.hookObstacle && isEmpty(holdings) && !isEmpty(holdingsOf(uplink))) return router.hookObstacle;
  return leasedRules(variables);
}

/** The provider's, also where the owner has set others or `peerdns 0`. */
function serversOf({ RDNSS = '', RA_DNS = '' }: Variables, uplink: Interface): string[] {
  const named = `${RDNSS} ${RA_DNS}`.trim();
  const all = named ? named.split(/\s+/) : (uplink['dns-server'] ?? []);
  return [...new Set(all.filter((server) => /^[\da-f]*:[\da-f:]+$/.test(server)))];
}

interface Given {
  /** The line's name, under which its last choice is stored. */
  readonly name?: string;
  /** A section's rules, which no other source replaces. */
  readonly rules?: Provisioning;
}

export function chooseDomain(
  router: Router,
  uplink: string,
  config: LineConfig,
  { name, rules }: Given = {},
): Choice & { holdings: Holdings } {
  const entry = findInterface(router, uplink);
  if (!entry?.up) {
    const cause = entry ? 'is not up; check the link and its DHCPv6 lease' : 'does not exist; check its name';
    const problem = { code: 'no-lease', message: `the interface ${uplink} ${cause}` } as const;
    return { problem, warnings: [], source: 'dhcpv6', holdings: holdingsOf(undefined) };
  }
  const { agenda, reloads, renewals } = router;
  const variables = router.events[uplink]?.variables ?? {};
  // Leased rules go with the prefixes of the same event: while renumbering, netifd's may be a step ahead.
  const [held, leased] = [holdingsOf(entry), entry.proto === 'dhcpv6' ? leasedHoldings(variables) : holdingsOf(entry)];
  const choice = choose({
    own: () => rules ?? configuredRules(router, config),
    leased: offeredBy(router, entry, leased),
    select: (offered, source) => selectOnUplink(source === 'static' ? held : leased, offered, preferencesOf(config)),
    off: SOURCES.filter(
      (source) => source !== 'static' && (rules || !config[`use_${source}`] || (!agenda && source !== 'dhcpv6')),
    ),
    hasUpdateUrl: Boolean(config.update_url),
    get taken() {
      return takenModes(router, variables);
    },
    otherWay: () => otherWay(router, entry),
    finding(key) {
      const prefix = firstPrefix(held) ?? firstPrefix(leased);
      const place = { wan: deviceOf(entry), dns: serversOf(variables, entry), access: config, reloads, renewals };
      return prefix && agenda?.finding(key, { ...place, prefix: formatPrefix6(prefix) });
    },
    previous() {
      const { source, sources, domain } = (name ? router.storedLine(name) : undefined) ?? {};
      return { source, sources, domain: domain && holds(held, domain.prefix) ? domain : undefined };
    },
  });
  return { ...choice, holdings: choice.source === 'static' ? held : leased };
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
  const name = lineName(network);
  const { holdings, ...selection } = chooseDomain(router, uplink, config, { name });
  const { settings, warnings } = settingsOf(router, config);
  const line = {
    name,
    wan: deviceOf(findInterface(router, uplink)),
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
  return domain !== undefined || !/^(no-lease|no-options|not-needed)$/.test(`${problem?.code}`);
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
