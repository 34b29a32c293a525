/** Pings through one line, from ports that the doctor chooses. */
import { CONSTANTS } from '../../datapath/layout';
import { MapceError } from '../../errors';
import type { Host } from '../../host/host';
import { deleteFlows, listFlows } from '../../kernel/conntrack';
import { observeLinks } from '../../kernel/observe';
import { run } from '../../kernel/tools';
import { contains4, formatIPv4, formatPrefix4, parseIPv4 } from '../../map/address';
import { innerAddress } from '../../plan/names';
import type { Plan } from '../../plan/plan';
import { type Pool, wirePort } from '../../plan/pool';
import { provesOffset } from './alternatives';

const ECHO_HEADERS = 28;

export function localAddresses(host: Host): string[] {
  const all = observeLinks(host).flatMap(({ addr_info }) => addr_info);
  return all.filter(({ family }) => family === 'inet').map(({ local }) => local);
}

/** BusyBox takes a device or an address, not both. Without NAT the device has no address to send from. */
function sourceOf(host: Host, { address, device, domain }: Plan): string {
  if (address) return device;
  const own = localAddresses(host).find((local) => contains4(domain.ipv4, { address: parseIPv4(local), length: 32 }));
  if (own) return own;
  throw new MapceError(
    `the router has no address in ${formatPrefix4(domain.ipv4)} to ping from; ping from the LAN, then run "mapce doctor" without --probe`,
  );
}

/** The first of NAT's ports that is free toward the target and tells the offsets apart. */
function choosePort(host: Host, pool: Pool, inner: string, target: string): number {
  const taken = new Set<number | undefined>();
  for (const { protocol, destination, natPort } of listFlows(host, inner)) {
    if (protocol === 'icmp' && destination === target) taken.add(natPort);
  }
  const free = Array.from({ length: pool.size }, (_, index) => CONSTANTS.POOL_BASE + index).filter(
    (port) => !taken.has(port),
  );
  return free.find((port) => provesOffset(pool.set, wirePort(pool, port))) ?? free[0] ?? CONSTANTS.POOL_BASE;
}

/**
 * Neither ping can be told its identifier, so a NAT rule chooses it. The rule carries the table's comment: if the doctor
 * is killed, the table then has one rule too many, and the next reconcile writes it anew.
 */
function fromChosenPort<T>(host: Host, { pool, slot, address, nat }: Plan, target: string, action: () => T): T {
  if (!pool) return action();
  const inner = formatIPv4(innerAddress(slot));
  const chain = `ip ${nat.table} postrouting`;
  // With --echo, nft would tell the handle at once, but would load every block list of the firewall first.
  const list = (): string => run(host, ['nft', '--terse', '--handle', 'list', 'chain', ...chain.split(' ')]);
  const comment = /comment "\w+"/.exec(list())?.[0] ?? '';
  const match = `ip saddr ${address} ip daddr ${target} icmp type echo-request`;
  const rule = `insert rule ${chain} ${match} snat to ${inner}:${choosePort(host, pool, inner, target)} ${comment}`;
  run(host, ['nft', rule]);
  const handle = /echo-request .*# handle (\d+)/.exec(list())?.[1];
  try {
    return action();
  } finally {
    run(host, ['nft', `delete rule ${chain} handle ${handle}`]);
  }
}

/** One echo request, with the flags that BusyBox and iputils share. */
export function ping(host: Host, plan: Plan, target: string, packetSize = 84): boolean {
  const argv = ['ping', '-c', '1', '-W', '1', '-s', `${packetSize - ECHO_HEADERS}`, '-I', sourceOf(host, plan), target];
  const { status } = fromChosenPort(host, plan, target, () => host.exec(argv));
  if (status === 127) throw new MapceError('ping is not installed; install iputils-ping');
  return status === 0;
}

/** Answers to a trial must not pass for answers to the line's own setting. */
export function forgetAnswers(host: Host, { address }: Plan, target: string): void {
  deleteFlows(host, [
    ['-p', 'icmp', ...(address ? ['--orig-src', address] : []), '--orig-dst', target, '-u', 'SEEN_REPLY'],
  ]);
}
