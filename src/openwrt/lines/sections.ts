/** The lines of the `proto map` interfaces that netifd has set up. */
import { faultOf, MapceError } from '../../errors';
import type { Mode } from '../../map/types';
import { deviceName } from '../../plan/names';
import { DEFAULT_SETTINGS } from '../../plan/settings';
import type { Provisioning } from '../../provision/offer';
import type { Selection } from '../../provision/select';
import type { Line } from '../../state/line';
import { zoneOf } from '../fw4/config';
import { deviceOf, hasDefaultRoute6, holdingsOf, type Interface, isActive } from '../netifd/interfaces';
import { leaseOf } from '../odhcp6c/lease';
import { DEFAULT_CONFIG, type LineConfig } from '../uci/config';
import type { Options } from '../uci/read';
import { hasOwnRule, sectionConfig, sectionRules, statedMode, textOf, withTunnelOptions } from '../uci/stock';
import { chooseDomain, hasRules, lineOnUplink, uplinksOf } from './automatic';
import { selectOnUplink } from './prefixes';
import { settingsOf } from './settings';
import { findInterface, lineName, type Router, type Wanted, withOpenings } from './wanted';

interface Placed {
  readonly uplink: string | undefined;
  readonly config: LineConfig;
  readonly line: Line;
}

/** Without `tunlink`, any interface may hold the prefix; those that lead to the internet are asked first. */
function chooseUplink(router: Router, tunlink: string | undefined, rules: Provisioning, legacy: boolean) {
  const candidates = router.interfaces
    .filter((entry) => entry.up && entry.interface === (tunlink ?? entry.interface))
    .sort((a, b) => Number(hasDefaultRoute6(b)) - Number(hasDefaultRoute6(a)));
  const tries: { entry?: Interface; selection: Selection }[] = candidates.map((entry) => ({
    entry,
    selection: selectOnUplink(holdingsOf(entry), rules, { legacy }),
  }));
  const message = `${tunlink ? `the tunlink ${tunlink} is not up` : 'no interface has an IPv6 prefix'}; check the IPv6 line`;
  const waiting: (typeof tries)[number] = { selection: { problem: { code: 'no-lease', message }, warnings: [] } };
  return (
    tries.find(({ selection }) => selection.domain) ??
    tries.find(({ selection }) => tunlink ?? selection.problem?.code !== 'no-lease') ??
    waiting
  );
}

function fromOwnRule(router: Router, network: string, options: Options, mode: Mode): Placed {
  const tunlink = textOf(options, 'tunlink');
  const rules = sectionRules(options, mode);
  const config = sectionConfig(options, DEFAULT_CONFIG);
  const { entry, selection: found } = chooseUplink(router, tunlink, rules, config.legacy);
  const isNamed = entry && found.domain && 'name' in found.domain.relay;
  const {
    domain,
    problem,
    warnings: notes,
  } = isNamed ? chooseDomain(router, entry.interface, config, { name: lineName(network), rules }) : found;
  const event = entry && router.events[entry.interface];
  const { settings, warnings } = settingsOf(router, config);
  const line: Line = {
    name: lineName(network),
    wan: deviceOf(entry),
    source: 'static',
    settings,
    lease: event && leaseOf(event, domain?.prefix),
    domain,
    problem,
    warnings: [...notes, ...warnings],
  };
  return { uplink: entry?.interface ?? tunlink, config, line };
}

/** Without `tunlink`, the first uplink that gives a line. */
function fromUplink(router: Router, network: string, options: Options): Placed {
  const tunlink = textOf(options, 'tunlink');
  const known = uplinksOf(router).filter(([uplink]) => uplink === (tunlink ?? uplink));
  const place = (uplink: string, base: LineConfig): Placed => {
    const config = sectionConfig(options, base);
    return { uplink, config, line: lineOnUplink(router, network, uplink, config) };
  };
  const tries = known.map(([uplink, base]) => place(uplink, base));
  const found = tries.find(({ line }) => line.domain) ?? tries.find(({ line }) => hasRules(line)) ?? tries[0];
  if (found) return found;
  if (!tunlink)
    throw new MapceError('the section has no rule, and there is no DHCPv6 interface; add a rule, or a tunlink');
  return place(tunlink, router.config.find((config) => !config.interface) ?? DEFAULT_CONFIG);
}

function sectionLine(router: Router, network: string, options: Options): Wanted {
  const name = lineName(network);
  const zone =
    zoneOf(router.firewall, network, deviceName(name)) ?? (textOf(options, 'zone')?.replace(/^-$/, '') || undefined);
  const base = { interface: network, uplink: textOf(options, 'tunlink'), automatic: false, zone };
  let mode: Mode | undefined;
  try {
    mode = statedMode(options) ?? 'map-e';
    const { uplink, config, line } = hasOwnRule(options)
      ? fromOwnRule(router, network, options, mode)
      : fromUplink(router, network, options);
    const settings = withTunnelOptions(options, line.settings);
    const place = { network, upnpPorts: config.upnp_ports };
    return { ...base, uplink, ...withOpenings(router, { ...line, settings }, zone, place) };
  } catch (error) {
    const problem = { code: 'bad-rule', message: faultOf(error) } as const;
    const line: Line = { name, wan: '', source: 'static', settings: DEFAULT_SETTINGS, problem, warnings: [] };
    return { ...base, line, reservations: [], ...(!mode && { errorCode: 'UNSUPPORTED_TYPE' }) };
  }
}

export function sectionLines(router: Router): Wanted[] {
  return Object.entries(router.sections)
    .filter(([network]) => isActive(findInterface(router, network)))
    .map(([network, options]) => sectionLine(router, network, options));
}
