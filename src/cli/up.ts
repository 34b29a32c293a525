import { openNet } from '../daemon/scout';
import { MapceError } from '../errors';
import type { Host } from '../host/host';
import { otherIPv4 } from '../kernel/other-ipv4';
import { inspect, reconcile } from '../kernel/reconcile';
import { requireRoot } from '../kernel/tools';
import { formatIPv4, formatPrefix4, formatPrefix6, parseIPv6 } from '../map/address';
import { translates } from '../map/modes';
import { portCount } from '../map/ports';
import type { Domain } from '../map/types';
import { toolNet } from '../openwrt/discovery/net';
import { describePlan } from '../plan/describe';
import { deviceName } from '../plan/names';
import { hasIPv4By } from '../provision/choice/sources';
import { ask } from '../provision/discovery/ask';
import { type Finding, NAME } from '../provision/discovery/findings';
import { requireNoClient } from '../state/client';
import type { Line } from '../state/line';
import { accessFromArguments, SERVER_FLAGS } from './access';
import { type Command, warn } from './command';
import { SETTINGS_FLAGS, settingsFromArguments } from './settings';
import { domainFromArguments, SOURCE_FLAGS } from './source';

type Up = Line & { readonly domain: Domain };
type Servers = ReturnType<typeof accessFromArguments>;

function printPlan(host: Host, line: Line): void {
  const { plan, steps } = inspect(host, line, { strict: true });
  warn(host, plan?.warnings ?? []);
  const changes = steps.map(({ action }) => `  ${action}\n`).join('');
  host.out(
    `${plan ? describePlan(plan) : ''}\n${changes ? `To apply it, mapce would:\n${changes}` : 'Nothing would change.\n'}`,
  );
}

function holding({ ipv4, ports }: Domain): string {
  if (ports.psidLength > 0) return `${formatIPv4(ipv4.address)} with ${portCount(ports)} ports`;
  return ipv4.length < 32 ? formatPrefix4(ipv4) : formatIPv4(ipv4.address);
}

/** `up` has no lease to learn the line's DNS servers from, so it asks those of --dns, or else the system's. */
async function askOnce(host: Host, { wan, domain }: Up, key: string, servers: Servers): Promise<Finding> {
  const place = { wan, prefix: formatPrefix6(domain.prefix), ...servers };
  const [net, close] =
    host.runtime === 'node' ? openNet(host, wan, { ...servers, prefix: domain.prefix }) : [toolNet(host, place)];
  const finding = await ask(net, key, place, undefined);
  close?.();
  return finding;
}

async function withRelayAddress(host: Host, line: Up, servers: Servers): Promise<Up> {
  const { relay } = line.domain;
  if (translates(relay) || !relay.name) return line;
  const { value, note } = await askOnce(host, line, NAME + relay.name, servers);
  if (!value)
    throw new MapceError(`${note}; check the name, give the line's DNS server with --dns, or give the address`);
  return { ...line, domain: { ...line.domain, relay: { ...relay, br: parseIPv6(value) } } };
}

export const up: Command = {
  summary: 'Bring IPv4 up from a prefix and rules, or bring it in line with new ones',
  usage: '--wan IF --prefix P [--rule TEXT | --rules FILE | --dhcp HEX] [OPTIONS]',
  flags: {
    ...SETTINGS_FLAGS,
    ...SOURCE_FLAGS,
    ...SERVER_FLAGS,
    'dry-run': { help: 'print the plan, and change nothing' },
  },
  async run(host, args) {
    // QuickJS exits if a promise rejects before it has a handler.
    await undefined;
    const given = { ...settingsFromArguments(args), ...domainFromArguments(host, args) };
    const servers = accessFromArguments(host, args);
    warn(host, given.warnings);
    requireRoot(host);
    const other = given.source === 'builtin' && otherIPv4(host, given.wan);
    if (other) throw new MapceError(hasIPv4By(other).detail);
    const line = await withRelayAddress(host, given, servers);
    if (args.has('dry-run')) {
      printPlan(host, line);
      return 0;
    }
    requireNoClient(host, line.name);
    const { changes, warnings, domain = line.domain } = reconcile(host, line, { strict: true });
    warn(host, warnings);
    const verb = changes.length > 0 ? 'is up' : 'is unchanged';
    host.out(`${deviceName(line.name)} ${verb}: ${holding(domain)} over ${domain.relay.mode}\n`);
    if (!servers.access.update_url) return 0;
    const { note, failed } = await askOnce(host, line, 'update', servers);
    if (failed) throw new MapceError(`${note}; check the update URL and its password, and run this again`);
    host.out(`${note}\n`);
    return 0;
  },
};
