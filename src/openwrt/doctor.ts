/** What the doctor needs to know of OpenWrt, and its remedies there. */
import type { Finding } from '../doctor/check';
import { causeAndRemedy, fail, pass, warn } from '../doctor/finding';
import { type Change, COMMAND_LINE, type Fault, type Platform } from '../doctor/platform';
import { quote } from '../errors';
import type { Host } from '../host/host';
import { contains6 } from '../map/address';
import { deviceName } from '../plan/names';
import { leasedRules } from '../provision/files/variables';
import { defaultOffset } from '../provision/resolve';
import type { Line } from '../state/line';
import { type Applied, loadMemory, type Memory } from './memory';
import { PROTOCOL } from './netifd/interfaces';
import { hookObstacle } from './odhcp6c/hook';
import { isStarted } from './router';
import { ubus } from './tools';
import { readUci, type Section } from './uci/read';
import { checkUpnp } from './upnp/report';

const STOCK_NAMES: Readonly<Record<string, string>> = { legacy: 'legacymap', 'encap-limit': 'encaplimit' };
const RELOAD = 'then run "reload_config"';

export function isOpenWrt(host: Host): boolean {
  return host.readText('/etc/config/mapce') !== undefined || loadMemory(host).applied.length > 0;
}

/** The option that holds a setting, and its section. */
function placeOf({ automatic, interface: network, uplink }: Applied, name: string): [option: string, section: string] {
  if (automatic && name === 'encap-limit') return ['encaplimit_map', `the interface ${uplink} in /etc/config/network`];
  if (automatic) return [name, '/etc/config/mapce'];
  return [STOCK_NAMES[name] ?? name, `the interface ${network} in /etc/config/network`];
}

function configure(applied: Applied, change: Change): string {
  const edits = Object.entries(change).map(([name, value]) => {
    const [option, section] = placeOf(applied, name === 'no-default-route' ? 'defaultroute' : name);
    return {
      edit: value === undefined ? `remove the option ${option}` : `set the option ${option} to ${value}`,
      section,
    };
  });
  return `in ${edits[0]?.section}, ${edits.map(({ edit }) => edit).join(' and ')}, ${RELOAD}`;
}

function checkConfig(host: Host, { errors, applied }: Memory): Finding {
  if (errors.length > 0) return fail(errors.join('; '), `mend the file, ${RELOAD}`);
  const handlers = ubus<object>(host, 'network', 'get_proto_handlers');
  if (!handlers || !(PROTOCOL in handlers)) {
    return fail(
      `netifd ${handlers ? `has not loaded the protocol ${PROTOCOL}` : 'is not running'}`,
      'run "service network restart"',
    );
  }
  if (applied.length === 0 && !isStarted(host))
    return fail('the service is stopped', 'run "service mapce enable" and "service mapce start"');
  const obstacle = hookObstacle(host);
  // A line with a rule of its own needs no word from odhcp6c, and an exit may have a condition.
  if (obstacle) return (applied.length === 0 ? fail : warn)(...causeAndRemedy(obstacle, ''));
  return pass('/etc/config/mapce has no errors, and netifd knows mapce');
}

function lacksOffset({ events }: Memory, { source, domain }: Line, uplink = ''): boolean {
  if (source !== 'dhcpv6' || !domain || domain.ports.offset !== defaultOffset(domain.relay.mode, domain.legacy))
    return false;
  const offer = leasedRules(events[uplink]?.variables ?? {}).offers.find(({ mode }) => mode === domain.relay.mode);
  return offer?.rules.some(({ prefix6, offset }) => offset === undefined && contains6(prefix6, domain.prefix)) ?? false;
}

/** fw4 knows best, as it joins a zone's networks and devices with what netifd says. */
function zoneFault(host: Host, { interface: network }: Applied, line: Line, lan: string): Fault | undefined {
  const [from, to] = [lan, deviceName(line.name)].map(
    (device) => host.exec(['fw4', '-q', 'device', device]).stdout.trim().split('\n')[0],
  );
  const remedy = (edit: string): string => `in /etc/config/firewall, ${edit}, ${RELOAD}`;
  if (!to)
    return {
      cause: `the interface ${network} is in no firewall zone`,
      remedy: remedy(`add ${network} to the networks of the zone wan`),
    };
  if (!from)
    return {
      cause: `${lan} is in no firewall zone`,
      remedy: remedy('add its interface to the networks of the zone lan'),
    };
  const joins = ({ type, options }: Section): boolean =>
    type === 'forwarding' &&
    `${options.src}` === from &&
    `${options.dest}` === to &&
    !/^(0|no|off|false)$/.test(`${options.enabled}`);
  if (readUci(host, 'firewall').some(joins)) return undefined;
  return {
    cause: `the zone ${from} has no forwarding to the zone ${to}`,
    remedy: remedy(`allow forwarding from ${from} to ${to}`),
  };
}

export function openWrtPlatform(host: Host): Platform {
  const memory = loadMemory(host);
  const obstacle = hookObstacle(host);
  const appliedOf = (line: Line): Applied | undefined => memory.applied.find(({ name }) => name === line.name);
  return {
    reapply: 'run "service mapce reload"',
    start: 'see that an interface has proto dhcpv6 without iface_map 0, and that /etc/config/mapce has enabled 1',
    noLease:
      (obstacle && causeAndRemedy(obstacle, '')[1]) ??
      'check the link and "ifstatus" of the DHCPv6 interface; some servers accept only a DUID-LL, which is the option clientid with 00030001 and the MAC address',
    configure(line, change) {
      const applied = appliedOf(line);
      return applied ? configure(applied, change) : COMMAND_LINE.configure(line, change);
    },
    config: () => checkConfig(host, memory),
    forwards: (line) =>
      (appliedOf(line)?.reservations ?? []).map(({ kind, name, ports }) => ({
        label: `the ${kind}${name && ` ${quote(name)}`}`,
        ports,
      })),
    zoneFault(line, lan, table) {
      const applied = appliedOf(line);
      return applied && table === 'fw4' ? zoneFault(host, applied, line, lan) : undefined;
    },
    upnp: (line) => checkUpnp(host, line),

    lacksOffset: (line) => lacksOffset(memory, line, appliedOf(line)?.uplink),
  };
}
