/** The nftables table of one domain. Without the flow cache its chains are all of type nat, so only a flow's first packet pays. */
import { CONSTANTS } from '../datapath/layout';
import { formatIPv4, formatPrefix4 } from '../map/address';
import { formatPortRanges } from '../map/ports';
import type { PortRange, Prefix4 } from '../map/types';
import { refusalRules } from './cache';
import { digestText } from './digest';
import { aliasAddress, innerAddress } from './names';
import type { Pool } from './pool';
import type { Forward } from './settings';
import { CROWD_TIMEOUTS, crowdRules, METERS, timeoutsFor } from './timeouts';

export const UNSOLICITED_COUNTER = 'unsolicited';

export interface Nat {
  readonly table: string;
  readonly device: string;
  readonly slot: number;
  readonly ipv4: Prefix4;
  readonly enabled: boolean;
  /** Only a shared address has one. */
  readonly pool?: Pool;
  readonly forwards: readonly Forward[];
  /** Whether the LAN's packets for the line's own address come back in through the map device. */
  readonly hairpin: boolean;
  /** Ports whose packets from the LAN are left to the firewall. */
  readonly reflected: readonly PortRange[];
  /** The LAN devices with the flow cache. */
  readonly cached: readonly string[];
}

/** What a kernel may lack. Those for small flash have no per-flow timeouts. */
export interface Features {
  readonly timeouts: boolean;
  readonly sockets: boolean;
}
export const ALL_FEATURES: Features = { timeouts: true, sockets: true };

export interface Ruleset {
  /** Replaces the table's rules in one transaction. */
  readonly text: string;
  /** The comment of every rule. */
  readonly digest: string;
  readonly ruleCount: number;
}

/**
 * The first chain that translates a flow decides. A firewall's own are at -100 and 100. On a shared address its
 * masquerade would pick ports outside the set, so mapce comes first; on a whole one the firewall does.
 */
const CHAINS = {
  prerouting: 'type nat hook prerouting priority -110',
  'late-prerouting': 'type nat hook prerouting priority 199',
  output: 'type nat hook output priority -110',
  'early-postrouting': 'type nat hook postrouting priority -110',
  postrouting: 'type nat hook postrouting priority 99',
  'late-postrouting': 'type nat hook postrouting priority 199',
  uncached: 'type filter hook postrouting priority 299',
  timeouts: '',
  crowds: '',
};
type Chain = keyof typeof CHAINS;
type Rules = Partial<Record<Chain, readonly string[]>>;

const PORTS = 'meta l4proto { tcp, udp } th';
const when = (condition: unknown, ...rules: string[]): string[] => (condition ? rules : []);

function addressesOf({ ipv4, slot }: Nat): Record<'address' | 'inner' | 'alias', string> {
  return {
    address: formatIPv4(ipv4.address),
    inner: formatIPv4(innerAddress(slot)),
    alias: formatIPv4(aliasAddress(slot)),
  };
}

const unlessReflected = ({ reflected }: Nat): string =>
  reflected.length > 0 ? ` th dport != { ${formatPortRanges(reflected)} }` : '';

/** Each forward's way in, unless the firewall makes that, and its way out. */
function forwardRules(nat: Nat): { inward: string[]; outward: string[] } {
  const { address } = addressesOf(nat);
  const all = nat.forwards.map(({ protocol, ports, host, hostPorts, dnat }) => {
    const [outer, inner, at] = [formatPortRanges([ports]), formatPortRanges([hostPorts]), formatIPv4(host)];
    return {
      inward: when(dnat !== false, `ip daddr ${address} ${protocol} dport ${outer} dnat to ${at}:${inner}`),
      outward: `oifname "${nat.device}" ip saddr ${at} ${protocol} sport ${inner} snat to ${address}:${outer}`,
    };
  });
  return { inward: all.flatMap(({ inward }) => inward), outward: all.map(({ outward }) => outward) };
}

function sharedRules(nat: Nat, { set, size, reserved }: Pool): Rules {
  const { address, inner, alias } = addressesOf(nat);
  const { inward, outward } = forwardRules(nat);
  const leaves = `oifname "${nat.device}"`;
  const rangeBits = 16 - set.offset - set.psidLength;
  const toAnySet = `ip daddr ${address} ${PORTS} dport >= ${set.offset ? 1 << (16 - set.offset) : 1}`;
  const notOurs = `th dport & ${((1 << set.psidLength) - 1) << rangeBits} != ${set.psid << rangeBits}`;
  const virtual = formatPortRanges([[CONSTANTS.POOL_BASE, CONSTANTS.POOL_BASE + size - 1]]);
  const fromReserved = `ip saddr ${address} ${PORTS} sport { ${formatPortRanges(reserved)} }`;
  return {
    prerouting: [
      `ip daddr ${inner} counter name "${UNSOLICITED_COUNTER}" drop`,
      `iifname != "${nat.device}" ${toAnySet}${unlessReflected(nat)} dnat to ${alias}`,
      ...inward,
    ],
    output: [`${toAnySet} ${notOurs} dnat to ${alias}`],
    postrouting: [
      ...outward,
      ...when(reserved.length > 0, `${leaves} ${fromReserved} snat to ${address}`),
      `${leaves} meta l4proto { tcp, udp, icmp } snat to ${inner}:${virtual}`,
      `ip saddr ${alias} snat to ${address}`,
    ],
  };
}

function unsharedRules(nat: Nat, { sockets }: Features): Rules {
  const { device, ipv4, hairpin } = nat;
  // Translating an address to itself keeps the firewall's masquerade away from it.
  if (!nat.enabled) return { postrouting: [`oifname "${device}" ip saddr ${formatPrefix4(ipv4)} snat to ip saddr`] };
  const { address, alias } = addressesOf(nat);
  const { inward, outward } = forwardRules(nat);
  const inside = `iifname != "${device}"`;
  return {
    prerouting: inward,
    // What neither the firewall nor a server on the router takes may be meant for a forward on the map device.
    'late-prerouting': when(
      hairpin && sockets,
      `ip daddr ${address} socket transparent 0 return`,
      `${inside} ip daddr ${address} meta l4proto { tcp, udp }${unlessReflected(nat)} dnat to ${alias}`,
    ),
    postrouting: [...outward, ...when(hairpin, `ip saddr ${alias} snat to ${address}`)],
    'late-postrouting': [
      `oifname "${device}" snat to ${address}`,
      ...when(hairpin, `${inside} ct status dnat ct original ip daddr ${address} snat to ${address}`),
    ],
  };
}

/** Each flow gets one timeout only: whether a second would replace the first depends on the kernel's version. */
function withTimeouts(rules: Rules, { device, pool, cached }: Nat): Rules {
  const leaves = `oifname "${device}"`;
  const { detect = [], shorten = [] } = pool ? crowdRules(pool.size) : {};
  return {
    ...rules,
    prerouting: [`iifname "${device}" jump timeouts`, ...(rules.prerouting ?? [])],
    'early-postrouting': [...detect.map((match) => `${leaves} ${match} goto crowds`), `${leaves} jump timeouts`],
    crowds: shorten,
    timeouts: timeoutsFor(cached.length > 0).map(({ name, match }) => `${match} ct timeout set "${name}"`),
  };
}

function objectsOf({ timeouts, crowds }: Rules, { cached }: Nat): string[] {
  const policies = [...(timeouts ? timeoutsFor(cached.length > 0) : []), ...(crowds?.length ? CROWD_TIMEOUTS : [])];
  return [
    `counter ${UNSOLICITED_COUNTER} { }`,
    ...policies.map(
      ({ name, protocol, policy }) =>
        `ct timeout ${name} { protocol ${protocol}; l3proto ip; policy = { ${policy} }; }`,
    ),
    ...(crowds?.length ? Object.entries(METERS) : []).map(
      ([name, size]) => `set ${name} { type ipv4_addr . inet_service; size ${size}; flags dynamic, timeout; }`,
    ),
  ];
}

export function renderRuleset(nat: Nat, features: Features): Ruleset {
  const basic = nat.pool ? sharedRules(nat, nat.pool) : unsharedRules(nat, features);
  const timed = features.timeouts ? withTimeouts(basic, nat) : basic;
  const rules = { ...timed, uncached: refusalRules(nat.device, nat.cached) };
  const all = Object.values(rules).flat();
  const digest = digestText(all.join());
  const chains = (Object.keys(CHAINS) as Chain[]).flatMap((chain) =>
    when(
      rules[chain]?.length,
      `chain ${chain} {`,
      ...when(CHAINS[chain], `  ${CHAINS[chain]}`),
      ...(rules[chain] ?? []).map((rule) => `  ${rule} comment "${digest}"`),
      '}',
    ),
  );
  // Flushing keeps the counter, the meters and the timeouts, which running flows refer to.
  const lines = [`add table ip ${nat.table}`, `flush table ip ${nat.table}`, `table ip ${nat.table} {`];
  lines.push(...[...objectsOf(rules, nat), ...chains].map((line) => `  ${line}`), '}\n');
  return { text: lines.join('\n'), digest, ruleCount: all.length };
}
