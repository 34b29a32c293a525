/**
 * What a host sends from a mapped port has to leave from the public one, and miniupnpd adds no rule for that. It tells
 * nobody of a new mapping either, so the kernel finds out by itself. After each of miniupnpd's answers it sends a probe
 * to every port of the share, through the hairpin and miniupnpd's own rules, and notes where that probe would have gone.
 */
import { formatPortRanges } from '../../map/ports';
import type { PortRange } from '../../map/types';
import type { Mapping } from './mappings';

export interface Share {
  readonly device: string;
  readonly address: string;
  readonly alias: string;
  readonly ports: readonly PortRange[];
  readonly httpPort: number;
}

/** A TCP probe's acknowledgement number, and a UDP probe's first bytes. Forging it only makes the kernel look again. */
const SIGNATURE = '@th,64,32 0x6d617063';
const PCP_PORT = 5351;

const HOST_END = (end: 's' | 'd'): string => `ip ${end}addr . meta l4proto . th ${end}port`;
const PUBLIC_END = 'meta l4proto . ct original proto-dst';

/** `hosts` and `host_ports` say which entry of `public_ports` to forget when a port is mapped anew. */
const MAPS = {
  public_ports: 'ipv4_addr . inet_proto . inet_service : inet_service',
  hosts: 'inet_proto . inet_service : ipv4_addr',
  host_ports: 'inet_proto . inet_service : inet_service',
};

function entriesOf({ protocol: name, port, host, hostPort }: Mapping): Record<keyof typeof MAPS, string> {
  const protocol = name === 'tcp' ? 6 : 17;
  return {
    public_ports: `${host} . ${protocol} . ${hostPort} : ${port}`,
    hosts: `${protocol} . ${port} : ${host}`,
    host_ports: `${protocol} . ${port} : ${hostPort}`,
  };
}

/** A host's port can have several mappings, and leaves from one. */
export function mapDeclarations(mappings: readonly Mapping[]): string[] {
  return Object.entries(MAPS).map(([name, type]) => {
    const entries = mappings.map((mapping) => entriesOf(mapping)[name as keyof typeof MAPS]);
    const unique = [...new Map(entries.map((entry) => [entry.split(' : ')[0], entry])).values()];
    const elements = unique.length > 0 ? ` elements = { ${unique.join(', ')} };` : '';
    return `map ${name} { type ${type}; flags dynamic, timeout; size 65535;${elements} }`;
  });
}

/** Whether the kernel, as `listing` shows its table, knows these mappings and no others. */
export function hasLearned(listing: string, mappings: readonly Mapping[]): boolean {
  const entries: readonly string[] = listing.match(/(?:[\d.]+ \. )?\b(?:6|17) \. \d+ : [\d.]+/g) ?? [];
  const wanted = mappings.map(entriesOf);
  const keyOf = (entry: string) => entry.split(' : ')[0];
  const all = new Set(wanted.flatMap((each) => Object.values(each)));
  const keys = new Set(entries.map(keyOf));
  return (
    entries.every((entry) => all.has(entry)) &&
    wanted.every((each) => keys.has(keyOf(each.public_ports)) && entries.includes(each.hosts))
  );
}

export function sourceRule({ device, address }: Share): string {
  return `oifname "${device}" meta l4proto { tcp, udp } snat to ${address} : ${HOST_END('s')} map @public_ports`;
}

/** A real client's first packet teaches as much as a probe, which is all that a kernel without `dup` has. */
export function learningChains({ device, address, ports }: Share): Record<string, string[]> {
  const isNew = `ct state new ct original ip daddr ${address} meta l4proto { tcp, udp }`;
  return {
    arrivals: [
      'type filter hook prerouting priority dstnat + 10',
      `iifname "${device}" ${isNew} ct original proto-dst { ${formatPortRanges(ports)} } jump learn`,
    ],
    learn: [
      `meta l4proto { tcp, udp } ct status dnat add @public_ports { ${HOST_END('d')} : ct original proto-dst } ` +
        `add @hosts { ${PUBLIC_END} : ip daddr } add @host_ports { ${PUBLIC_END} : th dport }`,
    ],
  };
}

/** The same chains, and those that make the probes out of a copy of the answer. */
export function probingChains(share: Share): Record<string, string[]> {
  const { device, address, alias, ports, httpPort } = share;
  const { arrivals = [], learn = [] } = learningChains(share);
  const isProbe = `ip saddr ${alias} ${SIGNATURE}`;
  const sign = SIGNATURE.replace(' ', ' set ');
  // Only small packets serve: the granting of a mapping in NAT-PMP and PCP, and the end of an HTTP answer.
  const answers = [
    `udp sport ${PCP_PORT} @th,88,8 0 udp length >= 24`,
    ...(httpPort ? [`tcp sport ${httpPort} tcp flags & fin == fin ip length <= 80`] : []),
  ];
  const each = ports.flatMap(([low, high]) => Array.from({ length: high - low + 1 }, (_, index) => low + index));
  return {
    answers: [
      'type filter hook output priority filter + 10',
      ...answers.map((answer) => `oifname != { "lo", "${device}" } ${answer} dup to 127.0.0.1 device "lo"`),
    ],
    arrivals: [
      ...arrivals,
      `iifname "${device}" ${isProbe} drop`,
      ...answers.map((answer) => `iif "lo" ct state untracked ${answer} fib daddr type != local goto probe`),
    ],
    // Twice, because the first round forgets too much where a host's port loses one of two mappings.
    probe: [
      `ip saddr set ${address} ip daddr set ${alias} ${sign}`,
      '@th,32,32 set 0x000c0000 ip protocol set 17 jump round',
      'jump round',
      '@th,96,32 set 0x5002ffff ip protocol set 6 jump round',
      'jump round',
      'drop',
    ],
    round: each.map((port) => `@th,0,32 set ${port * 0x10001} dup to ${alias} device "${device}"`),
    learn: [`${isProbe} jump forget`, ...learn],
    // The probe's source is of no more use, and holds the old entry's key.
    forget: [
      `meta l4proto { tcp, udp } th sport set ${PUBLIC_END} map @host_ports ip saddr set ${PUBLIC_END} map @hosts ` +
        `delete @public_ports { ${HOST_END('s')} : 0 } delete @hosts { ${PUBLIC_END} : 0.0.0.0 } ` +
        `delete @host_ports { ${PUBLIC_END} : 0 } ip saddr set ${alias}`,
    ],
  };
}
