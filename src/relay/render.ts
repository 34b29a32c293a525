/** `relay status` for people. */
import { RELAY_EVENTS } from '../datapath/relay/counters';
import type { Counts, Drops, RelayStatus, RuleStatus } from './status';

export const counted = (count: number, noun: string): string =>
  `${`${count}`.replace(/\B(?=(\d{3})+$)/g, ',')} ${noun}${count === 1 ? '' : 's'}`;

const field = (name: string, value: string): string => (value ? `  ${name.padEnd(11)} ${value}\n` : '');

const nonzero = (counts: readonly (readonly [string, number])[]): string =>
  counts.flatMap(([name, count]) => (count ? [`${name} ${count}`] : [])).join(', ');

const dropLine = (drops: Drops): string => field('dropped', nonzero(Object.entries(drops)));

function trafficLines(counts: Counts): string {
  const lines = (['upstream', 'downstream'] as const).map((direction) =>
    field(
      direction,
      `${counted(counts[`${direction}_packets`], 'packet')}, ${counted(counts[`${direction}_bytes`], 'byte')}`,
    ),
  );
  return lines.join('') + dropLine(counts.drops);
}

function heading(rule: RuleStatus): string {
  const relay = `${rule.dmr ? `DMR ${rule.dmr}` : `BR ${rule.br}`}${rule.legacy ? ', legacy' : ''}`;
  if (!('ipv6_prefix' in rule)) return `${rule.mode}: ${counted(rule.rule_count, 'rule')}, ${relay}`;
  const share = rule.psid === undefined ? `${rule.ea_length} EA bits` : `PSID ${rule.psid}`;
  return `${rule.mode}: ${rule.ipv6_prefix}, ${rule.ipv4_prefix}, ${share}, ${relay}`;
}

export function renderRelay(status: RelayStatus): string {
  if (status.state === 'down') return 'No relay is configured.\n';
  const { counters, rules, unmatched } = status;
  const events = Object.entries(counters).filter((entry): entry is [string, number] => entry[0] in RELAY_EVENTS);
  const mtus = Object.entries(status.mtu).map(([mode, mtu]) => `${mtu} for ${mode}`);
  const whole = [
    `relay: ${status.state}\n`,
    ...status.problems.map((problem) => field('problem', problem)),
    field('devices', `access ${status.access}, uplink ${status.uplink}, with ${status.xdp ? 'XDP and tc' : 'tc'}`),
    field('rules', `${counted(status.rule_count, 'rule')} for ${counted(status.subscriber_count, 'subscriber')}`),
    field('IPv4 MTU', mtus.join(', ')),
    field('ICMP from', status.icmp_source),
    trafficLines(counters),
    field('events', nonzero(events)),
  ];
  const strays = dropLine(unmatched.drops);
  return [
    whole.join(''),
    ...rules.map((rule) => `${heading(rule)}\n${trafficLines(rule.counters)}`),
    ...(strays ? [`under no rule\n${strays}`] : []),
  ].join('\n');
}
