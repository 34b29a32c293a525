/**
 * Conntrack never changes a flow's translation. A flow whose translation no longer works would stay dead for as long
 * as its host keeps trying, so it is deleted, and its next packet gets a new one. All other flows are left alone.
 */
import { CONSTANTS } from '../datapath/layout';
import type { Host } from '../host/host';
import { formatIPv4 } from '../map/address';
import { hasPort } from '../map/ports';
import { aliasAddress, innerAddress } from '../plan/names';
import type { Plan } from '../plan/plan';
import { inRanges } from '../plan/pool';
import { deleteFlows, type Flow, listFlows } from './conntrack';
import { type Step, step } from './step';

/** Each deletion reads the whole table. This many are spent on flows that are only suspected, and not yet answered. */
const MOST_SUSPECTS = 256;

/** `closed`: it came in through a port that has since gone to the pool. */
type Judge = (flow: Flow) => 'stale' | 'closed' | 'suspect' | undefined;

const PRIVATE = /^(10|127|172\.(1[6-9]|2\d|3[01])|192\.168)\./;

function judgeBy({ pool, slot, address, nat }: Plan, wasBare: boolean): Judge {
  const [inner, alias] = [formatIPv4(innerAddress(slot)), formatIPv4(aliasAddress(slot))];
  const forwards = nat.forwards
    .filter(({ protocol }) => protocol === 'udp')
    .map((forward) => ({ ...forward, host: formatIPv4(forward.host) }));
  // A console that was running before its forward. A TCP connection would not survive the move.
  const missesItsForward = ({ protocol, source, sourcePort = 0, natAddress, natPort = 0 }: Flow): boolean => {
    const forward = forwards.find(({ host, hostPorts }) => host === source && inRanges([hostPorts], sourcePort));
    if (protocol !== 'udp' || !forward) return false;
    return natAddress === inner || (!inRanges([forward.ports], natPort) && !inRanges(pool?.reserved ?? [], natPort));
  };
  return (flow) => {
    const { protocol, source, destination, destinationPort: port = 0, natAddress, natPort = 0 } = flow;
    if (natAddress !== address && natAddress === inner) {
      return !pool || natPort >= CONSTANTS.POOL_BASE + pool.size || missesItsForward(flow) ? 'stale' : undefined;
    }
    if (natAddress === address) {
      const staysInside = source === alias || destination === address;
      if (staysInside && (!pool || source === alias || flow.replied)) return undefined;
      return (pool ? !inRanges(pool.reserved, natPort) : missesItsForward(flow)) ? 'stale' : undefined;
    }
    if (destination === address) {
      if (protocol === 'udp' && pool && hasPort(pool.set, port) && !inRanges(pool.reserved, port)) return 'closed';
      if (!nat.forwards.some(({ ports, dnat }) => dnat !== false && inRanges([ports], port))) return undefined;
    }
    if (wasBare && natAddress === source && PRIVATE.test(source) && !PRIVATE.test(destination)) return 'stale';
    // It may have begun while the table was missing. Having had no answer, it has nothing to lose.
    return !flow.replied && natAddress === source ? 'suspect' : undefined;
  };
}

/** conntrack's filter options for all flows of one host with one translated address. */
const byHost = ({ natAddress, source }: Flow): string => `--reply-dst ${natAddress} --orig-src ${source}`;

function withinHost({ protocol, source, destination, natAddress, natPort, replied }: Flow): string {
  const hasPorts = protocol === 'tcp' || protocol === 'udp';
  if (hasPorts && (replied || natAddress !== source)) return `-p ${protocol} --reply-port-dst ${natPort}`;
  return `--orig-dst ${destination}${hasPorts || protocol === 'icmp' ? ` -p ${protocol}` : ''}`;
}

/** A host whose flows all have to go takes one selector. */
function* staleSelectors(host: Host, judge: Judge): Generator<string> {
  const doomed = new Map<string, Set<string>>();
  const closed = new Set<string>();
  let suspects = 0;
  for (const flow of listFlows(host)) {
    const verdict = judge(flow);
    if (verdict === 'closed') closed.add(`-p udp --orig-dst ${flow.destination} --dport ${flow.destinationPort}`);
    if (!verdict || verdict === 'closed' || (verdict === 'suspect' && suspects >= MOST_SUSPECTS)) continue;
    const selectors = doomed.get(byHost(flow)) ?? new Set();
    if (verdict === 'suspect' && !selectors.has(withinHost(flow))) suspects++;
    doomed.set(byHost(flow), selectors.add(withinHost(flow)));
  }
  const mixed = new Set<string>();
  for (const flow of doomed.size > 0 ? listFlows(host) : []) {
    if (doomed.has(byHost(flow)) && !judge(flow)) mixed.add(byHost(flow));
  }
  yield* closed;
  for (const [whole, parts] of doomed) yield* mixed.has(whole) ? [...parts].map((part) => `${whole} ${part}`) : [whole];
}

/** `gone` lists addresses whose flows all have to go. `wasBare`: until now the LAN's flows left without NAT. */
export function staleFlowStep(host: Host, plan: Plan, gone: readonly string[], wasBare = false): Step {
  return step('flows', 'forget the flows whose translation no longer works', () => {
    deleteFlows(
      host,
      gone.map((address) => ['--reply-dst', address]),
    );
    for (const selector of staleSelectors(host, judgeBy(plan, wasBare))) deleteFlows(host, [selector.split(' ')]);
  });
}

export function allFlowsStep(host: Host, addresses: readonly string[]): Step {
  const selectors = addresses.map((address) => ['--reply-dst', address]);
  return step('flows', `forget the flows of ${addresses.join(' and ')}`, () => deleteFlows(host, selectors));
}
