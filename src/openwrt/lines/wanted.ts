/** The terms shared by both kinds of line: those that mapce adds by itself, and `proto map` sections. */
import { hasCarrierNat } from '../../map/modes';
import { joinPortRanges } from '../../map/ports';
import type { PortRange } from '../../map/types';
import type { Provisioning } from '../../provision/offer';
import type { Line } from '../../state/line';
import type { Agenda } from '../discovery/agenda';
import { catchAllsOf, openingsOf } from '../fw4/config';
import { forwardsOf, reflectedPorts } from '../fw4/forwards';
import { type Reservation, reservationWarnings, reserveOpenings } from '../fw4/reservations';
import type { Memory } from '../memory';
import type { Interface } from '../netifd/interfaces';
import type { LineConfig } from '../uci/config';
import type { Section } from '../uci/read';
import type { UpnpConfig } from '../upnp/config';
import { shareOf } from '../upnp/share';
import { type Holdings, holds } from './prefixes';

/** All that decides the lines, as read at one moment. */
export interface Router extends Pick<Memory, 'events' | 'sections' | 'reloads' | 'renewals'> {
  readonly interfaces: readonly Interface[];
  readonly config: readonly LineConfig[];
  readonly firewall: readonly Section[];
  /** Only where miniupnpd is installed and on. */
  readonly upnp?: UpnpConfig | undefined;
  /** Throws a MapceError. */
  ruleFile(path: string): Provisioning;
  storedLine(name: string): Line | undefined;
  /** Why odhcp6c's events may not arrive. */
  readonly hookObstacle?: string | undefined;
  /** Whether another package has installed netifd's handler of this name. */
  hasHandler?(name: string): boolean;
  /** Without it, only DHCPv6 and the user's rules are sources. */
  readonly agenda?: Pick<Agenda, 'finding' | 'wakeIn'> | undefined;
  tableNumber(name: string): number | undefined;
  isEthernet(device: string): boolean;
  /** Those that SQM is set up for. */
  shapedDevices(): string[];
}

export interface Wanted {
  /** The name in netifd. */
  readonly interface: string;
  readonly uplink?: string | undefined;
  readonly automatic: boolean;
  /** The zone that netifd is told; a section may also be listed in one. */
  readonly zone?: string | undefined;
  readonly line: Line;
  /** For netifd, where the line's problem does not imply it. */
  readonly errorCode?: string;
  readonly reservations: readonly Reservation[];
  /** The ports that miniupnpd may hand out, if it is to serve this line. */
  readonly upnpShare?: readonly PortRange[] | undefined;
}

export function findInterface({ interfaces }: Pick<Router, 'interfaces'>, name: string): Interface | undefined {
  return interfaces.find((entry) => entry.interface === name);
}

/** The device is `map-<interface>`, as stock's is. A dynamic interface may have a name that no line can. */
export function lineName(network: string): string {
  return network.replace(/^-|[^\w-]/g, '_').slice(0, 32);
}

/** A flawed rule changes nothing for as long as the prefix that is in use lasts. */
export function keepingLastGood(router: Router, line: Line, holdings: Holdings): Line {
  const domain = line.problem?.code === 'bad-rule' ? router.storedLine(line.name)?.domain : undefined;
  return domain && holds(holdings, domain.prefix) ? { ...line, domain } : line;
}

/** `network` is the line's name in netifd, and `upnpPorts` the option `upnp_ports`. */
export interface Place {
  readonly network: string;
  readonly upnpPorts?: number | undefined;
}

/** Adds the ports that the firewall opens to `zone`, and miniupnpd's share. */
export function withOpenings(
  router: Router,
  line: Line,
  zone: string | undefined,
  { network, upnpPorts }: Place = { network: line.name },
): Pick<Wanted, 'line' | 'reservations' | 'upnpShare'> {
  const { domain } = line;
  if (!domain) return { line, reservations: [] };
  const openings = openingsOf(router.firewall, zone);
  const reservations = reserveOpenings(domain.ports, openings);
  if (hasCarrierNat(domain.relay)) return { line, reservations: reservations.filter(({ kind }) => kind === 'forward') };
  const claims = {
    byHand: line.settings.reserve,
    byFirewall: joinPortRanges(reservations.flatMap(({ reserved }) => reserved)),
  };
  const upnpShare = shareOf(router, { line, set: domain.ports, network, zone, size: upnpPorts, claims });
  const claimed = joinPortRanges([...claims.byHand, ...claims.byFirewall]);
  const reserve = joinPortRanges([...claimed, ...(upnpShare ?? [])]);
  const all = [...openings, ...catchAllsOf(router.firewall, zone)];
  const settings = {
    ...line.settings,
    reserve,
    forwards: forwardsOf(domain, all, claimed, router.interfaces),
    reflected: reflectedPorts(domain.ports, all, claimed),
  };
  const warnings = [...line.warnings, ...reservationWarnings(domain.ports, reservations, reserve)];
  return { line: { ...line, settings, warnings }, reservations, upnpShare };
}
