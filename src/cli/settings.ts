/** The flags that say how to carry a domain, shared by `up` and `run`. */
import { CONSTANTS } from '../datapath/layout';
import { MapceError, within } from '../errors';
import { CACHE_FLOWS, parseDeviceNames } from '../plan/cache';
import { DEFAULT_NAME, parseDeviceName, parseName } from '../plan/names';
import { LOCAL_TABLE } from '../plan/routes';
import { DEFAULT_SETTINGS, type Settings } from '../plan/settings';
import { parseInteger, parsePortRanges } from '../provision/values';
import { type Arguments, type Flags, UsageError } from './command';
import { FORWARD_SYNTAX, parseForwards } from './forward';

export const SETTINGS_FLAGS: Flags = {
  wan: { value: 'IF', help: 'the device that faces the IPv6 line' },
  name: { value: 'NAME', help: `tells several domains apart; the device is map-NAME (default: ${DEFAULT_NAME})` },
  reserve: { value: 'PORTS', repeatable: true, help: 'keep ports from NAT for forwards and servers: 1232,2256-2259' },
  forward: { value: FORWARD_SYNTAX, repeatable: true, help: 'reserve a port, and forward it to a host, both ways' },
  offload: { value: 'DEVICE[,DEVICE...]', repeatable: true, help: 'the LAN devices that get the flow cache' },
  'offload-flows': { value: 'N', help: `the flows that the cache holds (default: ${CACHE_FLOWS.default}, in 2 MB)` },
  mtu: { value: 'N', help: "the IPv4 MTU (default: the WAN's less 20 for MAP-T and 464XLAT, less 40 otherwise)" },
  metric: { value: 'N', help: 'the metric of the IPv4 default route (default: 0)' },
  table: { value: 'N', help: 'the routing table of the IPv4 default route (default: main)' },
  'no-default-route': { help: 'leave the IPv4 default route to others' },
  'no-nat': { help: 'route a whole address or a prefix to the LAN without NAT' },
  ttl: { value: 'N', help: `the hop limit of tunnel packets (default: ${DEFAULT_SETTINGS.ttl})` },
  'encap-limit': { value: 'N', help: 'send the tunnel encapsulation limit option, which some relays drop' },
  'zero-class': { help: 'send IPv6 traffic class 0, for networks that mishandle DSCP or ECN' },
  'plain-gro': { help: 'turn fraglist GRO off on all devices while the line is up, for cheaper bulk transfers' },
};

export function settingsFromArguments(args: Arguments): { name: string; wan: string; settings: Settings } {
  const integer = (flag: string, min: number, max: number): number | undefined =>
    args.has(flag) ? parseInteger(args.require(flag), `--${flag}`, min, max) : undefined;
  const wan = args.require('wan');
  if (args.has('forward') && args.has('no-nat')) throw new UsageError('--forward needs NAT, so it excludes --no-nat');
  if (args.has('offload-flows') && !args.has('offload')) throw new UsageError('--offload-flows needs --offload');
  const table = integer('table', 1, 0xffffffff);
  if (table === LOCAL_TABLE) throw new MapceError(`table ${table} is the kernel's local one; give --table another`);
  return {
    name: parseName(args.get('name') ?? DEFAULT_NAME),
    wan: parseDeviceName(wan),
    settings: {
      ...DEFAULT_SETTINGS,
      reserve: within('--reserve', () => parsePortRanges(args.all('reserve').join())),
      forwards: args.has('forward') ? within('--forward', () => parseForwards(args.all('forward'))) : undefined,
      mtu: integer('mtu', CONSTANTS.MIN_MTU, CONSTANTS.MAX_MTU),
      metric: integer('metric', 0, 0xffffffff) ?? DEFAULT_SETTINGS.metric,
      table,
      defaultRoute: !args.has('no-default-route'),
      nat: !args.has('no-nat'),
      ttl: integer('ttl', 1, 255) ?? DEFAULT_SETTINGS.ttl,
      encapLimit: integer('encap-limit', 0, 255),
      offload: args.has('offload')
        ? within('--offload', () => parseDeviceNames(args.all('offload').join()))
        : undefined,
      offloadFlows: integer('offload-flows', CACHE_FLOWS.least, CACHE_FLOWS.most),
      plainGro: args.has('plain-gro') || undefined,
      zeroClass: args.has('zero-class') || undefined,
    },
  };
}
