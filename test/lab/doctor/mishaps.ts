/** What can happen to a running line. Some of it ends IPv4 and some does not; only traffic says which. */
import { BR, DMR, LAN_HOST, type Lab, type Subscriber } from '../support/lab';

export type Mishap = (lab: Lab, line: Subscriber) => unknown;

const PEER = 'mapce.0peer';
const onRouter = (script: string) => (lab: Lab) => lab.ce.run(script);
const atProvider = (script: string) => (lab: Lab) => lab.isp.run(script);

let tables = 0;

/** A table of its own, with one base chain. */
export function chain(hook: string, rules: string, { family = 'inet', type = 'filter', priority = 0, more = '' } = {}) {
  return `nft 'table ${family} other${tables++} { ${more}
    chain main { type ${type} hook ${hook} priority ${priority}; ${rules}; }; }'`;
}

/** What a router's firewall usually amounts to. */
export const USUAL_FIREWALL = `nft 'table inet firewall {
  set lans { type ifname; elements = { "lan0" }; }
  chain refuse { meta l4proto tcp reject with tcp reset; reject; }
  chain from_lan { oifname { "map-*", "wan0", "vpn*" } accept; }
  chain forward {
    type filter hook forward priority 0; policy drop
    ct state vmap { established : accept, related : accept, invalid : drop }
    iifname @lans jump from_lan
    iifname "wan0" oifname "${PEER}" accept
    jump refuse
  }
  chain masq { type nat hook postrouting priority 100; oifname { "map-*", "wan0", "vpn*" } masquerade; }
}'`;

/** Another way to the server, as native IPv4 or a VPN gives. */
function detour(device: string, isAlive: boolean, route: string): Mishap {
  const [network, port] = device === 'wan0' ? ['100.64.9', 'ce0'] : ['10.9.0', 'far'];
  return ({ ce, isp }) => {
    if (device !== 'wan0' && ce.attempt(`ip link show ${device}`).status !== 0) {
      ce.run(`ip link add ${device} index 90 up type veth peer name far netns ${isp.namespace}`);
      isp.run('ip link set far up');
    }
    isp.run(
      `ip address replace ${network}.1/24 dev ${port}; sysctl -qw net.ipv4.conf.${port}.forwarding=${Number(isAlive)}`,
    );
    ce.run(`ip address replace ${network}.2/24 dev ${device}
      ${chain('postrouting', `oifname "${device}" masquerade`, { family: 'ip', type: 'nat', priority: 100 })}
      ${route.replaceAll('VIA', `via ${network}.1 dev ${device}`)}`);
  };
}

const MARK_ALL = chain('prerouting', 'iifname "lan0" meta mark set 0x100', { priority: -150 });
const RAW = { priority: -300 };

const PROVIDER: Record<string, Mishap> = {
  'the provider forgets the prefix': (lab, line) => lab.isp.run(`ip route delete ${line.prefix}`),
  'the provider stops forwarding IPv6': atProvider(chain('prerouting', 'ip6 daddr != { fe80::/10, ff00::/8 } drop')),
  'the gateway falls silent': (lab) => {
    lab.isp.run(chain('prerouting', 'iifname "ce0" drop'));
    lab.ce.run('ip -6 neighbour flush dev wan0');
  },
  'the modem is off': atProvider('ip link set ce0 down'),
  'the relay hangs': (lab, line) => lab.isp.run(chain('prerouting', `ip saddr ${line.ipv4} drop`)),
  'the relay is gone, with ICMPv6 errors': atProvider(
    chain('prerouting', `ip6 daddr { ${DMR}, ${BR} } reject with icmpv6 no-route`),
  ),
  'the relay refuses us': atProvider(chain('prerouting', `ip6 daddr { ${DMR}, ${BR} } reject with icmpv6 policy-fail`)),
  'the relay has lost its IPv4, with ICMP errors': atProvider(
    chain('forward', 'oifname "srv0" reject with icmp net-unreachable'),
  ),
  'answers go to another subscriber': (lab, line) => lab.isp.run(`ip route replace blackhole ${line.ipv4}`),
};

const ROUTES: Record<string, Mishap> = {
  'the default route is gone': onRouter('ip route flush default dev map-ce'),
  'the IPv6 default route is gone': onRouter('ip -6 route flush default'),
  "the MAP address's route is gone": onRouter(`ip -6 route flush dev ${PEER} proto 173`),
  'the routes that discard are gone': onRouter('ip route flush type blackhole proto 173'),
  'the proxy entry is gone': (lab, line) => lab.ce.run(`ip neighbour delete proxy ${line.ipv6} dev wan0`),
  "the LAN's route is gone": onRouter('ip route flush 192.168.1.0/24'),
  'a blackhole comes first': onRouter('ip route prepend blackhole default'),
  'half the internet is unreachable': onRouter('ip route add unreachable 128.0.0.0/1'),
  'a block list': onRouter('ip route add blackhole 17.0.0.0/8; ip route add blackhole 193.0.0.0/21'),
  'a kill switch': onRouter('ip rule add from 192.168.1.0/24 prohibit'),
  'a rule to an empty table': onRouter('ip rule add iif lan0 table 9'),
  'a rule to a table that discards': onRouter('ip route add unreachable default table 8; ip rule add iif lan0 table 8'),
  'a rule that catches the answers': onRouter('ip route add default dev wan0 table 7; ip rule add iif map-ce table 7'),
  'a mark that leads nowhere': onRouter(`${MARK_ALL}; ip rule add fwmark 0x100/0xf00 unreachable`),
  'a mark that nothing heeds': onRouter(chain('prerouting', 'meta mark set meta mark | 0x1', { priority: -150 })),
  'a dead route on the uplink': detour('wan0', false, 'ip route prepend default VIA'),
  'a dead route that loses': detour('wan0', false, 'ip route append default VIA metric 50'),
  'a dead VPN': detour('vpn0', false, 'ip route replace 0.0.0.0/1 VIA; ip route replace 128.0.0.0/1 VIA'),
  'a VPN that works': detour('vpn0', true, 'ip route prepend default VIA'),
};

const FIREWALLS: Record<string, Mishap> = {
  "Docker's policy": onRouter(chain('forward', 'policy drop; iifname "docker0" accept', { family: 'ip' })),
  "iptables' policy": onRouter('iptables-nft -P FORWARD DROP'),
  'iptables rejects': onRouter('iptables-nft -A FORWARD -o map-ce -m comment --comment no -j REJECT'),
  'no forwarding to the line': onRouter(chain('forward', 'oifname "map-ce" counter reject')),
  'no forwarding from the line': onRouter(chain('forward', 'policy drop; iifname "lan0" accept')),
  'no new flows': onRouter(chain('forward', 'ct state new jump deny', { more: 'chain deny { log; drop; };' })),
  'the host is blocked': onRouter(chain('prerouting', `ip saddr ${LAN_HOST} drop`)),
  'another host is blocked': onRouter(chain('forward', 'ip saddr 192.168.1.77 drop')),
  'only known hosts pass': onRouter(
    chain('forward', `policy drop; ct state established accept; ip saddr ${LAN_HOST} accept`),
  ),
  'a filter of bogons': onRouter(chain('prerouting', 'iifname "map-ce" ip daddr 192.0.0.0/24 drop', RAW)),
  'a set of blocked addresses': onRouter(
    chain('forward', 'ip daddr @bad drop', { more: 'set bad { type ipv4_addr; elements = { 17.128.0.1 }; };' }),
  ),
  'a drop after routing': onRouter(chain('postrouting', 'oifname "map-ce" drop', { priority: 200 })),
  "a drop on the LAN's ingress": onRouter(
    chain('ingress device "lan0"', 'meta protocol ip drop', { family: 'netdev' }),
  ),
  "a drop on another device's ingress": onRouter(chain('ingress device "lo"', 'drop', { family: 'netdev' })),
  'a dormant table': onRouter(chain('forward', 'policy drop', { more: 'flags dormant;' })),
  'no IPv6 forwarding in the firewall': onRouter(chain('forward', 'policy drop', { family: 'ip6' })),
  'no UDP': onRouter(chain('forward', 'meta l4proto udp drop')),
  'nothing is tracked': onRouter(chain('prerouting', 'notrack', RAW)),
  "the router's DNS is not tracked": onRouter(chain('output', 'udp dport 53 notrack', RAW)),
  'an early masquerade': onRouter(
    chain('postrouting', 'masquerade random', { family: 'ip', type: 'nat', priority: 50 }),
  ),
  'SNAT to an old address': onRouter(
    chain('postrouting', 'oifname "map-ce" snat to 198.51.100.9', { family: 'ip', type: 'nat', priority: 100 }),
  ),
  'the ruleset is flushed': onRouter('nft flush ruleset'),
};

const DEVICES: Record<string, Mishap> = {
  'the map device is down': onRouter('ip link set map-ce down'),
  'the LAN device is down': onRouter('ip link set lan0 down'),
  "the WAN's filter is gone": onRouter('tc qdisc delete dev wan0 ingress'),
  "the peer's filters are gone": onRouter(`tc filter delete dev ${PEER} ingress`),
  'a shaper that drops all': onRouter('tc qdisc replace dev map-ce root pfifo limit 0'),
  'a shaper on the WAN that drops all': onRouter('tc qdisc replace dev wan0 root pfifo limit 0'),
  "the WAN's MTU shrinks": onRouter('ip link set wan0 mtu 1400'),
  "the WAN's MTU grows": (lab) => [lab.isp.run('ip link set ce0 mtu 1520'), lab.ce.run('ip link set wan0 mtu 1520')],
  "the WAN's MTU is too small for IPv6": onRouter('ip link set wan0 mtu 1200'),
  "the map device's MTU grows": onRouter('ip link set map-ce mtu 1500'),
  "the map device's MTU shrinks": onRouter('ip link set map-ce mtu 1000'),
  "the provider's MTU shrinks": atProvider('ip link set ce0 mtu 1300'),
};

const SYSCTLS = [
  'ipv4.ip_forward=0',
  'ipv4.conf.lan0.forwarding=0',
  'ipv4.conf.map-ce.forwarding=0',
  'ipv4.conf.all.rp_filter=1',
  'ipv4.conf.map-ce.rp_filter=1',
  'ipv6.conf.all.forwarding=0',
  'ipv6.conf.all.proxy_ndp=0',
  'ipv6.conf.wan0.disable_ipv6=1',
  'ipv6.conf.mapce/0peer.disable_ipv6=1',
  'netfilter.nf_conntrack_icmp_timeout=20',
];

export const MISHAPS: Record<string, Mishap> = {
  ...PROVIDER,
  ...ROUTES,
  ...FIREWALLS,
  ...DEVICES,
  ...Object.fromEntries(SYSCTLS.map((setting) => [`net.${setting}`, onRouter(`sysctl -qw net.${setting}`)])),
};
