/** What the routes and the firewall would do with a new flow to the internet, and with its answer. Nothing is sent. */
import { type RouteTaken, routeTaken } from '../../kernel/lookup';
import { formatIPv4, parseIPv4 } from '../../map/address';
import { innerAddress } from '../../plan/names';
import { exactly, type Packet, type Span } from '../firewall/match';
import type { Chain, Rule } from '../firewall/ruleset';
import { type Meeting, Trace } from '../firewall/trace';
import type { Subject } from '../subject';
import type { Lan } from './lans';

/** VPNs route the internet in two halves. Each has two samples, as a block list may hold one. */
const HALVES = [
  ['17.128.0.1', '80.67.0.1'],
  ['129.42.0.1', '193.0.0.1'],
] as const;
const CLIENT_PORTS: Span = [32768, 60999];
const NAT_PRIORITY = 100;

export type Service = Pick<Packet, 'protocol' | 'destinationPort'>;
export const WEB: Service = { protocol: 'tcp', destinationPort: exactly(443) };

/** Without `lan`, the router itself. Without `host`, any host of that LAN. */
interface Traveller {
  readonly lan?: Lan;
  readonly host?: string;
  readonly remote: string;
}

export interface Journey extends Traveller {
  /** Undefined if the packet does not get as far as the routes. */
  readonly route?: RouteTaken;
  /** The answer's route, if it does not lead back. */
  readonly astray?: RouteTaken;
  /** A firewall's marks may pick another route. */
  readonly isRouteInDoubt?: boolean;
  readonly stop?: Rule | Chain;
  readonly stopsAnswer?: boolean;
  /** The rules that the packet or its answer may match. */
  readonly met: readonly Meeting[];
}

export const isRouted = ({ route }: Journey): boolean => route?.type === 'unicast';
const isLost = (journey: Journey): boolean =>
  Boolean(journey.stop || journey.astray || (journey.route && !isRouted(journey)));

function anyHost({ subnet: [low], address }: Lan): string {
  return formatIPv4(parseIPv4(address) === low + 1 ? low + 2 : low + 1);
}

export function travel(subject: Subject, traveller: Traveller, service: Service): Journey {
  const { lan, host, remote } = traveller;
  const { device, pool, slot, address, nat } = subject.plan;
  const from = host ?? (lan && anyHost(lan));
  const near = lan ? (host ? exactly(parseIPv4(host)) : lan.subnet) : undefined;
  const far = exactly(parseIPv4(remote));
  const iif = lan?.device ?? '';
  const start = { ...service, version: 'ip', source: near, destination: far, sourcePort: CLIENT_PORTS } as const;
  const out = new Trace(subject.ruleset(), { ...start, iif, oif: lan && '', state: 'new', mark: 0, flowMark: 0 });
  // The router's own packet has a route before the firewall sees it, and gets another if it is marked.
  const first = lan ? undefined : routeTaken(subject.host, { to: remote });
  if (lan) out.pass('ingress', undefined, iif).pass('prerouting');
  else out.pass('output', () => ({ oif: first?.device }));
  if (out.stop || out.isDiverted) return { ...traveller, stop: out.stop, met: out.met };

  const mark = out.likelyMark;
  const route = first && mark === 0 ? first : routeTaken(subject.host, { to: remote, from, iif, mark });
  const routed = { ...traveller, route, isRouteInDoubt: out.packet.mark === undefined, met: out.met };
  const { device: oif } = route;
  if (!oif || !isRouted(routed)) return routed;
  const natted =
    oif === device && address && nat.enabled ? exactly(pool ? innerAddress(slot) : parseIPv4(address)) : undefined;
  const translated = { source: natted, sourcePort: undefined };
  if (lan) out.pass('forward', () => ({ oif }));
  out.pass('postrouting', ({ type, prio = 0 }) => ({ oif, ...(type !== 'nat' && prio >= NAT_PRIORITY && translated) }));
  out.pass('egress', () => ({ oif, ...translated }), oif);
  if (out.stop) return { ...routed, stop: out.stop };

  const answer = { source: far, sourcePort: service.destinationPort, destination: natted, destinationPort: undefined };
  const state = out.packet.state === 'new' ? 'established' : undefined;
  const back = new Trace(subject.ruleset(), { ...out.packet, ...answer, iif: oif, oif: '', state, mark: 0 });
  const restored = { destination: near, destinationPort: CLIENT_PORTS };
  back.pass('ingress', undefined, oif).pass('prerouting', ({ prio = 0 }) => (prio > -NAT_PRIORITY ? restored : {}));
  back.pass(lan ? 'forward' : 'input', () => ({ ...restored, oif: iif }));
  if (lan) back.pass('postrouting', () => ({ oif: iif })).pass('egress', () => ({ oif: iif }), iif);
  // Marks may take part in the check of the source, which a lookup cannot show for another device.
  const isPlain = lan && oif === device && back.packet.mark !== undefined;
  const way = isPlain
    ? routeTaken(subject.host, { to: from, from: remote, iif: oif, mark: back.likelyMark })
    : undefined;
  const astray = way?.device === iif ? undefined : way;
  return { ...routed, astray, stop: back.stop, stopsAnswer: true, met: [...out.met, ...back.met] };
}

/** That of the half of the internet which fares worse, for the host that fares best. */
export function journeyOf(subject: Subject, lan?: Lan): Journey {
  const rank = (journey: Journey): number =>
    isLost(journey) ? 2 : Number(journey.route?.device !== subject.plan.device);
  const best = (remotes: readonly string[]): Journey => {
    const journeys: Journey[] = [];
    for (const host of lan?.hosts.length ? lan.hosts : [undefined]) {
      for (const remote of remotes) {
        const journey = travel(subject, { lan, host, remote }, WEB);
        if (rank(journey) === 0) return journey;
        journeys.push(journey);
      }
    }
    return journeys.reduce((one, other) => (rank(other) < rank(one) ? other : one));
  };
  return HALVES.map(best).reduce((one, other) => (rank(other) > rank(one) ? other : one));
}

export const whose = ({ lan }: Journey): string => (lan ? `the hosts on ${lan.device}` : 'the router');
