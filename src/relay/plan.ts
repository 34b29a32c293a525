/** What a relay puts in the kernel, from its rules, its settings and the machine's devices. Pure. */
import { CONSTANTS, type SOFTWIRE } from '../datapath/layout';
import type { Values } from '../datapath/relay/codec';
import { type RELAY_CONFIG, RELAY_CONSTANTS } from '../datapath/relay/layout';
import { MapceError } from '../errors';
import type { Link } from '../kernel/observe';
import { contains4, contains6, formatIPv4, formatPrefix6, parseIPv4, parseIPv6 } from '../map/address';
import type { IPv4, Prefix6 } from '../map/types';
import { DEFAULT_SETTINGS } from '../plan/settings';
import { prefix4At, type SortedRules } from './order';

export const LOOP = 'mapce-relay';
export const INLET = 'mapce-relay-in';
export const DEFAULT_ICMP_RATE = 1000;
/** RFC 7600 4.8. */
const DUMMY_ADDRESS = 0xc0000008;
const SAMPLES = 8;

export interface RelaySettings {
  readonly access: string;
  readonly uplink: string;
  /** The IPv4 MTU of the softwires. */
  readonly mtu?: number | undefined;
  /** Absent: wherever it is known to be safe. */
  readonly xdp?: boolean | undefined;
  readonly icmpSource?: IPv4 | undefined;
  /** Errors a second. */
  readonly icmpRate: number;
  readonly hairpin: boolean;
  readonly hostBits: boolean;
  readonly zeroClass: boolean;
}

/** What `status` and `check` show of a running relay. The kernel holds it beside the programs. */
export interface Description {
  readonly access: string;
  readonly uplink: string;
  /** The IPv4 MTU of each mechanism in use. */
  readonly mtu: Readonly<Record<string, number>>;
  readonly icmp_source: string;
  readonly rule_count: number;
  readonly subscriber_count: number;
  /** Some of the rules' IPv6 prefixes, toward which a healthy relay has a route. */
  readonly samples: readonly string[];
}

export interface RelayPlan {
  readonly description: Description;
  readonly softwires: readonly Omit<Values<typeof SOFTWIRE>, 'chains'>[];
  /** What depends on the running kernel is added last. */
  readonly config: Omit<Values<typeof RELAY_CONFIG>, 'loop_ifindex' | 'inlet_ifindex' | 'partial_sums' | 'has_policy6'>;
  readonly hosts: readonly IPv4[];
  readonly places: readonly { readonly prefix: Prefix6; readonly place: number }[];
  readonly warnings: readonly string[];
}

function ethernetLink(links: readonly Link[], name: string): Link {
  const link = links.find(({ ifname }) => ifname === name);
  if (!link) throw new MapceError(`there is no network device ${name}; "ip link" lists those that exist`);
  if (link.link_type === 'ether' && ![LOOP, INLET].includes(name)) return link;
  throw new MapceError(`${name} cannot carry the relay's traffic; name an Ethernet device, a VLAN or a bond`);
}

const addressesOf = (links: readonly Link[], wanted: string): string[] =>
  links.flatMap(({ addr_info }) => addr_info.flatMap(({ family, local }) => (family === wanted ? [local] : [])));

const isForwarded = (address: IPv4): boolean => address >>> 24 !== 127 && address >>> 16 !== 0xa9fe;

function softwire(translate: boolean, { mtu, zeroClass }: RelaySettings, access: Link, isUsed: boolean) {
  const most = Math.min(access.mtu - (translate ? 20 : 40), CONSTANTS.MAX_MTU);
  if (isUsed && mtu !== undefined && mtu > most) {
    throw new MapceError(
      `an MTU of ${mtu} does not fit ${access.ifname}, whose ${access.mtu} bytes leave ${most}; lower --mtu, or raise the device's`,
    );
  }
  return {
    translate,
    // No port is ever rewritten.
    shared: false,
    // Each domain has its own.
    identifier_shift: 0,
    mtu: mtu ?? most,
    hop_limit: DEFAULT_SETTINGS.ttl,
    zero_class: zeroClass,
    has_encap_limit: false,
    encap_limit: 0,
  };
}

function placesOf({ rules }: SortedRules, links: readonly Link[]): RelayPlan['places'] {
  const { PLACE_HOST, PLACE_DMR, PLACE_BR, PLACE_BARE_BR } = RELAY_CONSTANTS;
  const own = addressesOf(links, 'inet6').map((text) => ({ address: parseIPv6(text), length: 128 }));
  const places = new Map<string, { prefix: Prefix6; place: number }>();
  for (const prefix of own) {
    if (rules.domains.some(({ relay }) => contains6(relay, prefix)))
      places.set(formatPrefix6(prefix), { prefix, place: PLACE_HOST });
  }
  for (const { mode, relay: prefix } of rules.domains) {
    const asTunnelEnd = own.some(({ address }) => address === prefix.address) ? PLACE_BR : PLACE_BARE_BR;
    places.set(formatPrefix6(prefix), { prefix, place: mode === 'map-t' ? PLACE_DMR : asTunnelEnd });
  }
  return [...places.values()];
}

/** Looks at the last rule that starts at or before each address. */
function coveredHosts({ rules, order4 }: SortedRules, hosts: readonly IPv4[]): IPv4[] {
  return hosts.filter((address) => {
    let at = 0;
    for (let step = 2 ** 30; step >= 1; step /= 2)
      if (at + step < order4.length && rules.get(order4[at + step] as number, 'prefix4') <= address) at += step;
    return contains4(prefix4At(rules, order4[at] as number), { address, length: 32 });
  });
}

export function planRelay(sorted: SortedRules, settings: RelaySettings, links: readonly Link[]): RelayPlan {
  const { rules, order6 } = sorted;
  const [access, uplink] = [ethernetLink(links, settings.access), ethernetLink(links, settings.uplink)];
  const modes = new Set(rules.domains.map(({ mode }) => mode));
  const [translates, tunnels] = [modes.has('map-t'), modes.has('map-e') || modes.has('lw4o6')];
  const [tunnel, translator] = [
    softwire(false, settings, access, tunnels),
    softwire(true, settings, access, translates),
  ];
  const hosts = [...new Set(addressesOf([uplink, ...links], 'inet').map(parseIPv4))].filter(isForwarded);
  const icmpSource = settings.icmpSource ?? hosts[0] ?? DUMMY_ADDRESS;
  const warnings = coveredHosts(sorted, hosts).map(
    (address) =>
      `${formatIPv4(address)} is an address of this machine, so the subscribers that a rule gives it get no traffic`,
  );
  if (icmpSource === DUMMY_ADDRESS && settings.icmpSource === undefined)
    warnings.push(
      'this machine has no IPv4 address, so ICMP errors come from 192.0.0.8, which many networks drop; give --icmp-source',
    );
  const sampled = Array.from({ length: SAMPLES }, (_, at) => order6[Math.floor((at * order6.length) / SAMPLES)] ?? 0);
  const mac = ({ address = '0' }: Link): bigint => BigInt(`0x${address.replaceAll(':', '')}`);
  return {
    description: {
      access: access.ifname,
      uplink: uplink.ifname,
      mtu: Object.fromEntries([...modes].sort().map((mode) => [mode, (mode === 'map-t' ? translator : tunnel).mtu])),
      icmp_source: formatIPv4(icmpSource),
      rule_count: order6.length,
      subscriber_count: order6.reduce((sum, index) => sum + 2 ** rules.get(index, 'ea_length'), 0),
      samples: [...new Set(sampled)].map((index) => formatPrefix6(rules.at(index).prefix6)),
    },
    softwires: [tunnel, translator],
    config: {
      translates,
      tunnels,
      hairpin: settings.hairpin,
      host_bits: settings.hostBits,
      access_ifindex: access.ifindex,
      uplink_ifindex: uplink.ifindex,
      access_mac: mac(access),
      uplink_mac: mac(uplink),
      icmp_source: icmpSource,
      icmp_interval: settings.icmpRate && Math.round(1e9 / settings.icmpRate),
      rule_count: order6.length,
      first_step: order6.length > 1 ? 2 ** (31 - Math.clz32(order6.length - 1)) : 0,
    },
    hosts,
    places: placesOf(sorted, links),
    warnings: [...rules.warnings, ...warnings],
  };
}
