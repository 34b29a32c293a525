/** The status as one screen of text. */
import { isMapMode, NO_FORWARDS } from '../map/modes';
import { formatPortRanges } from '../map/ports';
import { relayText } from '../map/summary';
import type { PortRange } from '../map/types';
import { MAIN_TABLE } from '../plan/routes';
import { describeSource } from '../provision/choice/sources';
import type { Egress } from './egress';
import type { PoolStatus } from './ports';
import type { DomainStatus, ForwardStatus, LeaseStatus, OffloadStatus } from './status';

type Row = readonly [label: string, value: string | undefined];

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(bytes || 1) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(2)} ${'KMGT'[power - 1]}iB`;
}

/** The two largest units. */
export function formatDuration(seconds: number): string {
  const units = [`${Math.floor(seconds / 86400)} d`, `${Math.floor(seconds / 3600) % 24} h`];
  units.push(`${Math.floor(seconds / 60) % 60} min`, `${seconds % 60} s`);
  const first = units.findIndex((unit) => !unit.startsWith('0'));
  return units.slice(first, first < 0 ? undefined : first + 2).join(' ');
}

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

function shortRanges(ranges: readonly PortRange[]): string {
  const list = (part: readonly PortRange[]): string => formatPortRanges(part).replaceAll(',', ', ');
  return ranges.length <= 4 ? list(ranges) : `${list(ranges.slice(0, 2))} ... ${list(ranges.slice(-1))}`;
}

function ports({ psid, psid_length, psid_offset, port_count, port_ranges = [], carrier_nat }: DomainStatus): Row[] {
  if (carrier_nat) return [['ports', NO_FORWARDS]];
  if (!psid_length) return [['ports', 'all']];
  return [
    ['psid', `${psid} (length ${psid_length}, offset ${psid_offset})`],
    ['ports', `${port_count} in ${plural(port_ranges.length, 'range')} (${shortRanges(port_ranges)})`],
  ];
}

function pool({ size, used, flows, reserved, busiest, exhausted }: PoolStatus): Row[] {
  const target = busiest && `${busiest.protocol} ${busiest.address}${busiest.port ? `:${busiest.port}` : ''}`;
  return [
    ['reserved', reserved.length > 0 ? shortRanges(reserved) : undefined],
    ['pool', `${used} of ${size} ports in use by ${plural(flows, 'flow')}`],
    [
      'warning',
      exhausted ? `the pool is exhausted toward ${target}; running flows go on, new ones there must wait` : undefined,
    ],
  ];
}

function forward({ protocol, ports, host, host_ports: hostPorts }: ForwardStatus): Row {
  return ['forward', `${protocol} ${formatPortRanges([ports])} to ${host}:${formatPortRanges([hostPorts])}`];
}

function detour({ by, device, gateway, table = MAIN_TABLE }: Egress): string | undefined {
  if (by === 'line') return undefined;
  if (by === 'none') return "the router's IPv4 has no route to the Internet";
  const way = `${device}${gateway ? ` via ${gateway}` : ''}${table === MAIN_TABLE ? '' : ` (table ${table})`}`;
  return `IPv4 leaves by ${way}, not by this line`;
}

export function describeOffload({ devices, share }: OffloadStatus): string {
  return devices.length > 0 ? `on ${devices.join(', ')}; it carried ${Math.floor(share * 100)}% of the packets` : 'off';
}

function lease({ renews_in: renewal, expires_in: expiry }: LeaseStatus): string {
  const renews = renewal === undefined ? '' : `renews in ${formatDuration(renewal)}, `;
  return `${renews}${expiry === undefined ? 'never expires' : `expires in ${formatDuration(expiry)}`}`;
}

function traffic({ tx_bytes, tx_packets, rx_bytes, rx_packets, drops }: NonNullable<DomainStatus['counters']>): Row[] {
  const reasons = Object.entries(drops).filter(([, count]) => count > 0);
  return [
    ['received', `${formatBytes(rx_bytes)} in ${plural(rx_packets, 'packet')}`],
    ['sent', `${formatBytes(tx_bytes)} in ${plural(tx_packets, 'packet')}`],
    ['dropped', reasons.map(([reason, count]) => `${count} ${reason}`).join(', ') || 'none'],
  ];
}

function derived(domain: DomainStatus): Row[] {
  const { mode, fmr_count: fmrs, ipv4, ipv4_prefix_length: length, nat } = domain;
  if (!mode) return [['prefix', domain.lease?.prefix]];
  return [
    ['mechanism', isMapMode(mode) ? `${mode}, ${fmrs ? `mesh with ${plural(fmrs, 'FMR')}` : 'hub and spoke'}` : mode],
    ['prefix', domain.prefix],
    [isMapMode(mode) ? 'map address' : 'ipv6 address', `${domain.ipv6}${domain.legacy ? ' (legacy identifier)' : ''}`],
    ['relay', relayText(domain)],
    ['ipv4', `${ipv4}${length === 32 ? '' : `/${length}`}${nat || domain.carrier_nat ? '' : ', routed without NAT'}`],
    ...ports(domain),
  ];
}

export function renderDomain(domain: DomainStatus): string {
  const { name, state, problem, device, wan, mtu, source } = domain;
  const rows: Row[] = [
    ['state', state],
    ['problem', problem?.message],
    ['device', mtu ? `${device} on ${wan}, MTU ${mtu}` : undefined],
    ['wan', mtu ? undefined : wan],
    ['route', domain.egress && detour(domain.egress)],
    ...(domain.sources ?? []).map((each): Row => [each.state === 'used' ? 'source' : 'not used', describeSource(each)]),
    ...derived(domain),
    ['update', domain.update?.detail],
    ...(domain.pool ? pool(domain.pool) : []),
    ...(domain.forwards ?? []).map(forward),
    ['flow cache', domain.offload && describeOffload(domain.offload)],
    ['fraglist gro', domain.plain_gro?.length ? `turned off on ${domain.plain_gro.join(', ')}` : undefined],
    ['lease', domain.lease ? lease(domain.lease) : source === 'static' ? 'none (static)' : source && 'none'],
    ...(domain.counters ? traffic(domain.counters) : []),
    ...domain.warnings.map((warning): Row => ['warning', warning]),
  ];
  return `domain: ${name}\n${rows.map(([label, value]) => (value ? `  ${label}: ${value}\n` : '')).join('')}`;
}
