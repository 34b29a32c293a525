import { isMapMode, NO_FORWARDS } from '../map/modes';
import { formatPortRanges } from '../map/ports';
import { type DomainSummary, relayText, summarize } from '../map/summary';
import type { PortRange } from '../map/types';
import { type Command, printJson, warn } from './command';
import { columns } from './help';
import { domainFromArguments, SOURCE_FLAGS } from './source';

const RANGES_PER_LINE = 6;

function rangeLines(ranges: readonly PortRange[]): [string, string][] {
  return Array.from({ length: Math.ceil(ranges.length / RANGES_PER_LINE) }, (_, line) => [
    '',
    formatPortRanges(ranges.slice(line * RANGES_PER_LINE, (line + 1) * RANGES_PER_LINE)).replaceAll(',', ' '),
  ]);
}

function portRows({
  psid,
  psid_length,
  psid_offset,
  port_count,
  port_ranges,
  carrier_nat,
}: DomainSummary): [string, string][] {
  if (carrier_nat) return [['ports', NO_FORWARDS]];
  if (psid_length === 0) return [['ports', 'all (the address is not shared)']];
  const ranges = port_ranges.length === 1 ? '1 range' : `${port_ranges.length} ranges`;
  return [
    ['PSID', `${psid} (length ${psid_length}, offset ${psid_offset})`],
    ['ports', `${port_count} in ${ranges}`],
    ...rangeLines(port_ranges),
  ];
}

function render(summary: DomainSummary): string {
  const { rule, ipv4, ipv4_prefix_length: length, fmr_count: fmrs } = summary;
  const mapping: [string, string][] = [
    ['rule', `${rule.ipv6_prefix}, ${rule.ipv4_prefix}, ${rule.ea_length} EA bits`],
    [summary.dmr ? 'DMR' : 'border relay', relayText(summary)],
    ['forwarding', fmrs === 0 ? 'hub and spoke' : `mesh, ${fmrs} FMR${fmrs === 1 ? '' : 's'}`],
    ['MAP address', `${summary.ipv6}${summary.legacy ? ' (legacy identifier)' : ''}`],
  ];
  const plain: [string, string][] = [
    [summary.dmr ? 'NAT64 prefix' : summary.carrier_nat ? 'AFTR' : 'relay', relayText(summary)],
    ['IPv6 address', summary.ipv6],
  ];
  return columns([
    ['mechanism', summary.mode],
    ['end-user prefix', summary.prefix],
    ...(isMapMode(summary.mode) ? mapping : plain),
    length === 32 ? ['IPv4 address', ipv4] : ['IPv4 prefix', `${ipv4}/${length}`],
    ...portRows(summary),
  ]);
}

export const calc: Command = {
  summary: 'Derive the IPv4 address, ports and MAP address from a prefix and rules',
  usage: '--prefix P [--rule TEXT | --rules FILE | --dhcp HEX] [OPTIONS]',
  flags: { ...SOURCE_FLAGS, json: { help: 'print one JSON object' } },
  run(host, args) {
    const { domain, warnings } = domainFromArguments(host, args);
    warn(host, warnings);
    if (args.has('json')) printJson(host, summarize(domain));
    else host.out(render(summarize(domain)));
    return 0;
  },
};
