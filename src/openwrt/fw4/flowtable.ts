/** fw4's flowtable, which it makes anew at each reload. A line uses either that or its own flow cache. */
import type { Host } from '../../host/host';
import { deviceName } from '../../plan/names';
import type { Line } from '../../state/line';
import { type Chains, readChains } from './chains';

export const OFFLOADS = /\bflow (add|offload) /;
const EXCEPTIONS = /^(?:[io]ifname != "map-[^"]*" )*/;
const LIST_FLOWTABLE = ['nft', 'list', 'flowtable', 'inet', 'fw4', 'ft'];

export const shortFlowsComment = (device: string): string => `comment "mapce: short flows of ${device}"`;

/**
 * The flowtable takes packets before the cache sees them, and asks the firewall no more. So fw4's rule gets an exception
 * for each of these map devices, and the table is made anew, without the flows that have entered it meanwhile.
 */
export function keepOutOfFlowtable(host: Host, chains: Chains, devices: readonly string[]): void {
  const exceptions = devices.map((device) => `iifname != "${device}" oifname != "${device}" `).join('');
  const rule = chains('forward').find((each) => OFFLOADS.test(each));
  if (rule === undefined || EXCEPTIONS.exec(rule)?.[0] === exceptions) return;
  const rules = readChains(host, '--handle')('forward').map((each) => each.split(' # handle '));
  const at = rules.findIndex(([text]) => text === rule);
  const table = host.exec(LIST_FLOWTABLE).stdout;
  const [, next] = rules[at + 1] ?? [];
  if (at < 0 || !table) return;
  const isObsolete = ([text = '']: string[]): boolean =>
    text === rule || devices.some((device) => text.endsWith(shortFlowsComment(device)));
  const commands = [
    ...rules.filter(isObsolete).map(([, handle]) => `delete rule inet fw4 forward handle ${handle}`),
    'delete flowtable inet fw4 ft',
    table,
    `insert rule inet fw4 forward ${next ? `position ${next} ` : ''}${rule.replace(EXCEPTIONS, exceptions)}\n`,
  ];
  // This fails if fw4 has reloaded since, and then another pass follows.
  host.exec(['nft', '-f', '-'], commands.join('\n'));
}

/**
 * fw4 leaves the map device out, and downloads would stay slow. A failure costs only speed. OpenWrt's kernel lets a veth
 * join a table for hardware offload, and serves it in software.
 */
export function joinFlowtable(host: Host, lines: readonly Line[]): void {
  const { status, stdout } = host.exec(LIST_FLOWTABLE);
  if (status !== 0) return;
  const flags = stdout.includes('flags offload') ? 'flags offload; ' : '';
  const members = stdout.split(/[\s,"]+/);
  for (const device of lines.flatMap(({ name, domain }) => (domain ? deviceName(name) : []))) {
    if (members.includes(device)) continue;
    const command = `add flowtable inet fw4 ft { hook ingress priority 0; devices = { "${device}" }; counter; ${flags}}\n`;
    host.exec(['nft', '-f', '-'], command);
  }
}
