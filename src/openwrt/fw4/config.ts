/** What /etc/config/firewall says about zones, and about the ports that it opens to one. */
import type { PortRange } from '../../map/types';
import { type Options, type Section, wordsOf } from '../uci/read';

/** A port forward, an open port of the router, or the port that a NAT rule gives to outgoing flows. */
export interface Opening {
  readonly kind: 'forward' | 'open port' | 'NAT rule';
  readonly name: string;
  readonly ports: readonly PortRange[];
  /** Where a forward leads. Without `host` that is the router, and without `ports` each port keeps its number. */
  readonly target?: {
    readonly protocols: readonly ('tcp' | 'udp')[];
    readonly host?: string | undefined;
    readonly ports?: PortRange | undefined;
  };
}

const DHCP_CLIENT_PORT = 68;

const first = (options: Options, key: string): string | undefined => options[key]?.[0];

function enabled(sections: readonly Section[], type: string): Section[] {
  const isOff = ({ options }: Section) => /^(0|no|off|false)$/.test(first(options, 'enabled') ?? '');
  return sections.filter((section) => section.type === type && !isOff(section));
}

export function wantsOffload(firewall: readonly Section[]): boolean {
  return enabled(firewall, 'defaults').some(({ options }) =>
    /^(1|yes|on|true)$/.test(first(options, 'flow_offloading') ?? ''),
  );
}

function matchesDevice(pattern: string, device: string): boolean {
  return /[+*]$/.test(pattern) ? device.startsWith(pattern.slice(0, -1)) : pattern === device;
}

export function zoneOf(firewall: readonly Section[], network: string, device: string): string | undefined {
  const zones = enabled(firewall, 'zone').map(({ options }) => options);
  const zone =
    zones.find((options) => wordsOf(options, 'network').includes(network)) ??
    zones.find((options) => wordsOf(options, 'device').some((pattern) => matchesDevice(pattern, device)));
  return zone && first(zone, 'name');
}

function protocolsOf(options: Options): ('tcp' | 'udp')[] {
  const names = wordsOf(options, 'proto');
  const has = (pattern: RegExp) => names.length === 0 || names.some((name) => pattern.test(name));
  return [
    ...(has(/^(tcp|6|tcpudp|all|any|\*)$/i) ? (['tcp'] as const) : []),
    ...(has(/^(udp|17|tcpudp|all|any|\*)$/i) ? (['udp'] as const) : []),
  ];
}

function carriesIPv4Ports(options: Options): boolean {
  const addresses = ['src_ip', 'src_dip', 'dest_ip', 'snat_ip'].flatMap((key) => wordsOf(options, key));
  return (
    !first(options, 'family')?.includes('6') &&
    (addresses.length === 0 || addresses.some((address) => !address.includes(':'))) &&
    protocolsOf(options).length > 0
  );
}

/** fw4 takes `80`, `80-90` and `80:90`. A negated port names nothing to reserve. */
function portsOf(options: Options, key: string): PortRange[] {
  return wordsOf(options, key).flatMap((word): PortRange[] => {
    const [, low, high = low] = /^(\d{1,5})(?:[-:](\d{1,5}))?$/.exec(word) ?? [];
    return low && Number(low) <= Number(high) && Number(high) <= 65535 ? [[Number(low), Number(high)]] : [];
  });
}

function targetOf(options: Options): Opening['target'] {
  return { protocols: protocolsOf(options), host: first(options, 'dest_ip'), ports: portsOf(options, 'dest_port')[0] };
}

const isSnat = ({ options }: Section): boolean => first(options, 'target')?.toLowerCase() === 'snat';

/** Forwards without a port take every one. They reserve none, and so reach only those that are reserved by hand. */
export function catchAllsOf(firewall: readonly Section[], zone: string | undefined): Opening[] {
  return enabled(firewall, 'redirect')
    .filter((section) => !isSnat(section))
    .filter(({ options }) => first(options, 'src') === zone && !options.src_dport && carriesIPv4Ports(options))
    .map(({ name, options }) => ({ kind: 'forward', name, ports: [[1, 65535]], target: targetOf(options) }));
}

export function openingsOf(firewall: readonly Section[], zone: string | undefined): Opening[] {
  const opening = (kind: Opening['kind'], key: string, { name, options }: Section): Opening[] => {
    // Every stock firewall opens this port, and no DHCPv4 server is behind a MAP line.
    const ports = portsOf(options, key).filter(([low, high]) => low !== DHCP_CLIENT_PORT || high !== low);
    if (ports.length === 0 || !carriesIPv4Ports(options)) return [];
    const named = { kind, name: first(options, 'name') ?? name, ports };
    return [kind === 'forward' ? { ...named, target: targetOf(options) } : named];
  };
  const names = (key: string, { options }: Section, otherwise = '') =>
    [zone ?? '*', '*'].includes(first(options, key) ?? otherwise);
  const target = ({ options }: Section) => first(options, 'target')?.toLowerCase();
  const redirects = enabled(firewall, 'redirect');
  const forwards = redirects.filter((section) => names('src', section) && !isSnat(section));
  const rules = enabled(firewall, 'rule').filter(
    (section) => names('src', section) && target(section) === 'accept' && !section.options.dest,
  );
  // A `nat` section's `src` is the zone that the flow leaves to. A redirect is the older way to write one.
  const nats = enabled(firewall, 'nat').filter(
    (section) =>
      names('src', section, '*') && isSnat(section) && (first(section.options, 'device') ?? 'map').startsWith('map'),
  );
  const olderNats = redirects.filter((section) => names('dest', section) && isSnat(section));
  return [
    ...forwards.flatMap((section) => opening('forward', 'src_dport', section)),
    ...rules.flatMap((section) => opening('open port', 'dest_port', section)),
    ...nats.flatMap((section) => opening('NAT rule', 'snat_port', section)),
    ...olderNats.flatMap((section) => opening('NAT rule', 'src_dport', section)),
  ];
}
