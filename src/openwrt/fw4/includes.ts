/** What mapce needs of fw4's own chains. Links in /usr/share/nftables.d/ name the two files written here. */
import type { Host } from '../../host/host';
import { run } from '../../kernel/tools';
import { formatIPv6, formatPrefix6 } from '../../map/address';
import { mapPrefix } from '../../plan/datapath';
import { deviceName } from '../../plan/names';
import type { Line } from '../../state/line';
import { keepFile } from '../memory';
import type { Chains } from './chains';
import { OFFLOADS, shortFlowsComment } from './flowtable';

/** A syntax error here would stop the whole firewall, so a device name must be one that needs no escaping. */
const isPlain = (device: string): boolean => /^[\w.+@-]{1,15}$/.test(device);

/** When SQM holds the WAN's ingress, the kernel routes these packets to the data plane, through the forward chain. */
function incoming({ wan, domain }: Line): string[] {
  return domain && isPlain(wan) ? [`iifname "${wan}" ip6 daddr ${formatPrefix6(mapPrefix(domain))}`] : [];
}

/**
 * A connection that a conntrack helper expects, such as passive FTP's, skips all NAT rules and so gets no port from
 * the pool. Dropping its first SYN uses up the expectation, and the second is translated like any other.
 */
export function expectedFlowRules({ name, domain }: Pick<Line, 'name' | 'domain'>): string[] {
  const device = deviceName(name);
  return domain?.ports.psidLength && isPlain(device)
    ? [`ct state related oifname "${device}" meta l4proto tcp drop`]
    : [];
}

export function writeIncludes(host: Host, lines: readonly Line[]): void {
  const write = (file: string, rules: readonly string[]): void =>
    keepFile(host, file, rules.map((rule) => `${rule} comment "mapce"\n`).join(''));
  const matches = lines.flatMap(incoming);
  // The router may use a fixed tunnel's address itself, and its own flows need tracking.
  const sender = ({ domain }: Line): string =>
    domain?.relay.mode === 'ipip6' ? ` ip6 saddr ${formatIPv6(domain.relay.br)}` : '';
  // Replies bypass netfilter, so conntrack would hold each flow twice and call half of them invalid.
  write(
    'notrack.nft',
    lines.flatMap((line) => incoming(line).map((match) => `${match}${sender(line)} notrack`)),
  );
  write('forward.nft', [
    ...matches.map((match) => `${match} oifname "mapce.*" accept`),
    ...lines.flatMap(expectedFlowRules),
  ]);
}

/**
 * An offloaded flow holds its port for half a minute after its last packet, so one-shot exchanges would drain the pool.
 * These rules keep a UDP flow from fw4's `flow offload` until it has proved to be a stream. No include comes that early.
 */
export function delayOffload(host: Host, chains: Chains, { name, domain }: Line): void {
  const device = deviceName(name);
  if (!domain?.ports.psidLength || !isPlain(device)) return;
  const rules = chains('forward');
  const comment = shortFlowsComment(device);
  if (!rules.some((rule) => OFFLOADS.test(rule)) || rules.some((rule) => rule.endsWith(comment))) return;
  const young = 'meta l4proto udp ct state established ct status & assured == 0';
  const commands = ['iifname', 'oifname'].map(
    (key) => `insert rule inet fw4 forward ${key} "${device}" ${young} accept ${comment}\n`,
  );
  run(host, ['nft', '-f', '-'], commands.join(''));
}
