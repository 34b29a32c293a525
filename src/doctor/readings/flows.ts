/** The flows that went out, and when each last saw a packet. */

import { CONSTANTS } from '../../datapath/layout';
import { type Flow, listFlows } from '../../kernel/conntrack';
import { findLink, type Link } from '../../kernel/observe';
import { formatIPv4, parseIPv4 } from '../../map/address';
import { innerAddress } from '../../plan/names';
import { wirePort } from '../../plan/pool';
import { BRIEF_SECONDS, timeoutsFor } from '../../plan/timeouts';
import { conntrackSetting } from '../checks/nat';
import { spanOfPrefix } from '../firewall/match';
import type { Subject } from '../subject';
import { addressesOf, isIn } from './lans';

/** The newest tell as much as all the flows of a busy router would, in less memory. */
const MOST_FLOWS = 500;
/** Fewer flows, or fewer silent hosts, could be chance. */
export const TELLING = 3;
export const RECENT_SECONDS = 30;
const TIE = { looks: 10, milliseconds: 90 };

export interface Outgoing {
  readonly host: string;
  /** Protocol, host and port. */
  readonly service: string;
  readonly idleSeconds: number;
  /** An open TCP connection. */
  readonly isOpen: boolean;
  /** Its source port on the wire, if the address is shared. */
  readonly port?: number;
}

/** Each list has the newest first. */
export interface Flows {
  readonly answered: readonly Outgoing[];
  readonly silent: readonly Outgoing[];
}

/** Gives the time since a flow's last packet, from what such a packet sets its remaining time to. */
function idleClock(subject: Subject, hasOwnTimeouts: boolean): (flow: Flow) => number {
  const timeouts = new Map<string, number>();
  const timeoutOf = ({ protocol, destinationPort, state, assured }: Flow): number => {
    if (protocol === 'icmp') return conntrackSetting(subject, 'icmp_timeout');
    const name = protocol === 'tcp' ? 'tcp-flows' : destinationPort === 53 ? 'dns-queries' : 'udp-flows';
    const key = state?.toLowerCase() ?? 'replied';
    const policy = hasOwnTimeouts ? timeoutsFor(false).find((each) => each.name === name)?.policy : undefined;
    const own = new RegExp(`\\b${key}: (\\d+)`).exec(policy ?? '')?.[1];
    return Number(
      own ?? conntrackSetting(subject, state ? `tcp_timeout_${key}` : `udp_timeout${assured ? '_stream' : ''}`),
    );
  };
  return (flow) => {
    // A flow in the firewall's fast path shows no time. It counts as active.
    if (flow.expiresIn === undefined) return 0;
    // On a dead line, retransmissions keep a half-closed connection fresh.
    if (/^(FIN_WAIT|CLOSE_WAIT|LAST_ACK|SYN_RECV)$/.test(`${flow.state}`)) return Number.MAX_SAFE_INTEGER;
    const kind = `${flow.protocol} ${flow.destinationPort === 53} ${flow.state} ${flow.assured}`;
    if (!timeouts.has(kind)) timeouts.set(kind, timeoutOf(flow));
    return (timeouts.get(kind) ?? 0) - flow.expiresIn;
  };
}

function newest(
  flows: Iterable<Flow>,
  idleOf: (flow: Flow) => number,
  read: (flow: Flow) => { port?: number } | undefined,
): Flows {
  const lists = { answered: [] as Outgoing[], silent: [] as Outgoing[] };
  const trim = (list: Outgoing[]): unknown => list.sort((a, b) => a.idleSeconds - b.idleSeconds).splice(MOST_FLOWS);
  for (const flow of flows) {
    const { protocol, destination, destinationPort, replied, expiresIn = Infinity } = flow;
    // A UDP flow to a crowded server begins with a few seconds, so that these say nothing of its age.
    const more = /^(tcp|udp|icmp)$/.test(protocol) && (protocol !== 'udp' || expiresIn > BRIEF_SECONDS) && read(flow);
    if (!more) continue;
    const list = replied ? lists.answered : lists.silent;
    const service = `${protocol} ${destination} ${destinationPort}`;
    if (
      list.push({
        host: destination,
        service,
        idleSeconds: idleOf(flow),
        isOpen: flow.state === 'ESTABLISHED',
        ...more,
      }) ===
      2 * MOST_FLOWS
    )
      trim(list);
  }
  for (const list of Object.values(lists)) trim(list);
  return lists;
}

/** Those through the line. */
export function readOutgoing(subject: Subject): Flows {
  const { pool, slot, address, domain } = subject.plan;
  // Without NAT, the line's flows look like those by any other device.
  const bare = domain.relay.mode === 'dslite' && findLink(subject.seen.links, subject.plan.device);
  if (bare) return readElsewhere(subject, bare, subject.hasOwnTimeouts());
  const ours = spanOfPrefix(domain.ipv4.address, domain.ipv4.length);
  const flows = listFlows(subject.host, pool ? formatIPv4(innerAddress(slot)) : address);
  return newest(flows, idleClock(subject, subject.hasOwnTimeouts()), ({ destination, natAddress, natPort = 0 }) => {
    const isStray = pool ? natPort >= CONSTANTS.POOL_BASE + pool.size : !isIn(ours, natAddress);
    return isStray || isIn(ours, destination) ? undefined : { port: pool && wirePort(pool, natPort) };
  });
}

/** Those to the internet by another device: with one of its addresses, or a LAN host's own. */
export function readElsewhere(subject: Subject, link: Link, hasOwnTimeouts = false): Flows {
  const own = addressesOf(link).map(({ local }) => local);
  const subnets = subject.seen.links
    .flatMap(addressesOf)
    .map(({ local, prefixlen }) => spanOfPrefix(parseIPv4(local), prefixlen));
  const near = [...subnets, spanOfPrefix(parseIPv4('224.0.0.0'), 3)];
  return newest(listFlows(subject.host), idleClock(subject, hasOwnTimeouts), ({ source, destination, natAddress }) => {
    const isUntranslated = natAddress === source && subject.lans().some(({ subnet }) => isIn(subnet, source));
    return (own.includes(natAddress) || isUntranslated) && !near.some((span) => isIn(span, destination))
      ? {}
      : undefined;
  });
}

export interface Silence {
  /** The flows that have had no answer, and are newer than any that has. */
  readonly silent: readonly Outgoing[];
  /** Whether they are too many, or their servers too well proven, to be the other end's doing. */
  readonly isTelling: boolean;
  /** How many of their services had answered before. */
  readonly lostServices: number;
}

export function silenceWithin({ answered, silent }: Flows, seconds: number): Silence {
  const since = silent.filter(({ idleSeconds }) => idleSeconds < seconds);
  const proven = new Set(answered.map(({ service }) => service));
  const lostServices = new Set(since.map(({ service }) => service).filter((service) => proven.has(service))).size;
  const isTelling =
    new Set(since.map(({ host }) => host)).size >= TELLING ||
    (answered.length === 0 && since.length >= TELLING) ||
    lostServices > 0;
  return { silent: since, isTelling, lostServices };
}

/** Conntrack shows whole seconds. Of two flows that show the same, the older is the first to show one more. */
export function latestSilence(
  { host }: Subject,
  first: Flows,
  readAgain: () => Flows,
  tells = ({ isTelling }: Silence): boolean => isTelling,
): Silence {
  for (let flows = first, looks = TIE.looks; ; flows = readAgain()) {
    const lastAnswer = flows.answered[0]?.idleSeconds ?? Infinity;
    const silence = silenceWithin(flows, lastAnswer);
    if (tells(silence) || !tells(silenceWithin(flows, lastAnswer + 1)) || looks-- === 0) return silence;
    host.sleep(TIE.milliseconds);
  }
}
