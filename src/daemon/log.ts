/** One log line for each change or error. */
import type { Host } from '../host/host';
import { formatIPv4, formatIPv6, formatPrefix4, formatPrefix6 } from '../map/address';
import { hasCarrierNat } from '../map/modes';
import { portCount } from '../map/ports';
import { relayText, summarize } from '../map/summary';
import type { Domain } from '../map/types';
import { describeSource } from '../provision/choice/sources';
import type { Line } from '../state/line';

/** Prints a message when it starts to hold, and not again until its topic has been set without it. */
export class Log {
  private readonly topics = new Map<string, readonly string[]>();

  constructor(private readonly host: Pick<Host, 'out' | 'err'>) {}

  /** Returns whether anything was new. */
  tell(topic: string, messages: readonly string[]): boolean {
    const news = this.news(topic, messages);
    for (const message of news) this.host.out(`${message}\n`);
    return news.length > 0;
  }

  warn(topic: string, messages: readonly string[]): void {
    for (const message of this.news(topic, messages)) this.host.err(`mapce: ${message}\n`);
  }

  private news(topic: string, messages: readonly string[]): string[] {
    const known = this.topics.get(topic) ?? [];
    this.topics.set(topic, messages);
    return messages.filter((message) => !known.includes(message));
  }
}

function describeDomain(domain: Domain): string {
  const { relay, ipv4, ports, ipv6 } = domain;
  const address = ipv4.length === 32 ? formatIPv4(ipv4.address) : formatPrefix4(ipv4);
  const whole = hasCarrierNat(relay) ? "behind the provider's NAT" : 'all ports';
  const share = ports.psidLength > 0 ? `PSID ${ports.psid}, ${portCount(ports)} ports` : whole;
  const via = relayText(summarize(domain));
  return `${relay.mode} is up: ${address}, ${share}, as ${formatIPv6(ipv6)}, relay ${via}`;
}

/** Leaves out the lease's times, so that a renewal is silent. */
export function describeLease({ lease }: Line): string[] {
  return lease ? [`leased ${formatPrefix6(lease.prefix)} from server ${lease.server}`] : [];
}

/** Silent on a line that DHCPv6 provisions, and while an answer is awaited. */
export function describeSources({ sources = [], update }: Line): string[] {
  const settled = sources.filter(
    ({ state, source }) => state !== 'asking' && source !== 'dhcpv6' && source !== 'static',
  );
  return [...settled.map(describeSource), ...(update?.state === 'used' ? [update.detail] : [])];
}

export function describeService({ domain, problem }: Line): string[] {
  if (problem?.code === 'not-needed') return [problem.message];
  const trouble = problem ? [`${domain ? 'keeping the last working rule' : 'no IPv4'}: ${problem.message}`] : [];
  return [...trouble, ...(domain ? [describeDomain(domain)] : [])];
}
