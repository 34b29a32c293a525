/** What the page asks the router, and the replies. */
import type { Check, Diagnosis } from '../doctor/check';
import { MapceError } from '../errors';
import type { DomainSummary } from '../map/summary';
import type { PortRange } from '../map/types';
import type { Reservation } from '../openwrt/fw4/reservations';
import type { Applied } from '../openwrt/memory';
import type { UpnpStatus } from '../openwrt/upnp/report';
import type { PoolUse } from '../status/ports';
import type { DomainStatus } from '../status/status';

export type LineStatus = DomainStatus &
  Partial<Pick<Applied, 'interface' | 'uplink' | 'automatic'>> & { readonly inherits?: boolean };

export interface StatusReply {
  readonly domains: readonly LineStatus[];
  readonly errors: readonly string[];
}

export interface LinePorts extends Partial<PoolUse> {
  readonly name: string;
  readonly reservations: readonly Reservation[];
  readonly suggested: readonly PortRange[];
  readonly upnp?: UpnpStatus;
}

export type CalcReply = DomainSummary & { readonly uplink?: string; readonly warnings: readonly string[] };

export type HostNames = Readonly<Record<string, string | undefined>>;

/** A ubus call. It rejects when the router cannot be reached or refuses. */
export type Call = (object: string, method: string, message?: Readonly<Record<string, string>>) => Promise<unknown>;

interface HostHint {
  readonly name?: string;
  readonly ipaddrs?: readonly string[];
}

interface Interface {
  readonly interface: string;
  readonly proto?: string;
  readonly route?: readonly { readonly target: string }[];
}

export class Router {
  constructor(private readonly call: Call) {}

  /** mapce reports its own failures as replies. */
  private async ask<Reply>(method: string, message?: Readonly<Record<string, string>>): Promise<Reply> {
    const reply = (await this.call('mapce', method, message)) as Reply & { error?: string };
    if (reply.error) throw new MapceError(reply.error);
    return reply;
  }

  status(): Promise<StatusReply> {
    return this.ask('status');
  }

  async ports(): Promise<readonly LinePorts[]> {
    return (await this.ask<{ domains: LinePorts[] }>('ports')).domains;
  }

  async checks(): Promise<readonly Check[]> {
    return (await this.ask<Diagnosis>('doctor')).checks;
  }

  calc(options: Readonly<Record<string, string>>): Promise<CalcReply> {
    return this.ask('calc', options);
  }

  reload(): Promise<unknown> {
    return this.ask('reload');
  }

  addForward(fields: Readonly<Record<string, string>>): Promise<{ readonly port: number }> {
    return this.ask('add_forward', fields);
  }

  /** That right comes with the one to edit the firewall. */
  async mayAddForward(): Promise<boolean> {
    const question = { scope: 'ubus', object: 'mapce', function: 'add_forward' };
    return ((await this.call('session', 'access', question)) as { access?: boolean }).access === true;
  }

  /** By IPv4 address. */
  async hostNames(): Promise<HostNames> {
    const hints = Object.values((await this.call('luci-rpc', 'getHostHints')) as Record<string, HostHint>);
    return Object.fromEntries(hints.flatMap(({ name, ipaddrs = [] }) => ipaddrs.map((address) => [address, name])));
  }

  /** The interfaces that can carry a line: DHCPv6 clients, and others with an IPv6 default route. */
  async uplinks(): Promise<string[]> {
    const { interface: all } = (await this.call('network.interface', 'dump')) as { interface: Interface[] };
    return all
      .filter(({ proto, route = [] }) => proto === 'dhcpv6' || route.some(({ target }) => target === '::'))
      .map((entry) => entry.interface);
  }
}

/** The keys of `calc --json` come all together or not at all. */
export function hasDomain<Line extends Partial<DomainSummary>>(line: Line): line is Line & DomainSummary {
  return line.mode !== undefined;
}

/** A `proto map` section with a rule of its own, to which /etc/config/mapce does not apply. */
export function standsAlone({ automatic, inherits }: LineStatus): boolean {
  return automatic === false && !inherits;
}
