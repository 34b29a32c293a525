/** One line in the system log, and one ubus event, for each change. */
import type { Host } from '../host/host';
import { summarize } from '../map/summary';
import { isSearching, SOURCE_NAMES } from '../provision/choice/sources';
import type { Line } from '../state/line';
import type { Wanted } from './lines/wanted';
import { log, sendEvent } from './tools';

const EVENT = 'mapce.change';

export function headline({ domain, problem, wan, source }: Line): string {
  if (problem?.code === 'no-lease') return 'no IPv4: waiting for an IPv6 prefix';
  if (problem?.code === 'not-needed') return problem.message;
  if (!domain) return `${problem?.code === 'not-applied' ? 'not applied' : 'no IPv4'}: ${problem?.message}`;
  const {
    mode,
    ipv4,
    ipv4_prefix_length: length,
    psid,
    psid_length,
    port_count,
    prefix,
    carrier_nat,
  } = summarize(domain);
  const ports =
    psid_length > 0 ? `PSID ${psid}, ${port_count} ports` : carrier_nat ? "behind the provider's NAT" : 'all ports';
  const origin = source === 'static' || source === 'dhcpv6' ? '' : `, by ${SOURCE_NAMES[source]}`;
  const state = `${mode} is up on ${wan} with ${ipv4}${length < 32 ? `/${length}` : ''}, ${ports}, from ${prefix}${origin}`;
  return problem ? `${state}; it stays as it was, because ${problem.message}` : state;
}

/** Returns what stands said about the line, which the next call does not repeat. */
export function reportLine(host: Host, wanted: Wanted, changes: readonly string[], said: readonly string[]): string[] {
  const { line, interface: network } = wanted;
  const state = headline(line);
  const news = line.warnings.filter((warning) => !said.includes(warning));
  const level =
    line.problem && !/^(no-lease|not-needed)$/.test(line.problem.code) && !isSearching(line.sources) ? 'err' : 'notice';
  if (state !== said[0]) log(host, level, `${network}: ${state}`);
  else if (changes.length > 0) log(host, 'notice', `${network}: ${changes.join('; ')}`);
  const told = line.update?.state === 'used' ? [line.update.detail] : [];
  for (const detail of told) if (!said.includes(detail)) log(host, 'notice', `${network}: ${detail}`);
  for (const warning of news) log(host, 'warn', `${network}: ${warning}`);
  const standing = [state, ...told, ...line.warnings];
  if (changes.length > 0 || standing.join('\n') !== said.join('\n')) {
    const { port_ranges: _long, ...summary } = line.domain ? summarize(line.domain) : { port_ranges: [] };
    const { problem, warnings } = line;
    sendEvent(host, EVENT, {
      interface: network,
      name: line.name,
      up: Boolean(line.domain),
      ...summary,
      problem,
      warnings,
    });
  }
  return standing;
}

export function reportRemoval(host: Host, network: string, name: string): void {
  log(host, 'notice', `${network}: removed`);
  sendEvent(host, EVENT, { interface: network, name, up: false });
}
