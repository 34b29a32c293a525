/** The routers that the guest compares. Each function makes the lab's router one of them. */
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { type Path, pathOf, wanPath } from '../../guests/merged/frames';
import { FW4_OFFLOAD, offloadFrom } from '../../guests/offload';
import { joolScript } from '../../guests/relays';
import { BR, DMR, type Lab, type Mode, SERVER, subscriber } from '../../lab/support/lab';
import { Machine } from '../../lab/support/machine';

const { ipv4, ipv6 } = subscriber('map-t');

const nat = (device: string, statement: string) => `nft 'table ip nat { chain postrouting {
  type nat hook postrouting priority srcnat; oifname ${device} meta l4proto { tcp, udp } ${statement}; }; }'`;

/** As stock OpenWrt does it: the first range of the port set. */
const routeThrough = (device: string, via = '') =>
  `ip route add default ${via} dev ${device}; ${nat(device, `snat to ${ipv4}:1232-1235`)}`;

export function plainNat({ ce, isp }: Lab) {
  isp.run('ip address add 192.0.2.1/24 dev ce0');
  ce.run(`ip address add ${ipv4}/24 dev wan0; ip route add default via 192.0.2.1; ${nat('wan0', 'masquerade')}`);
}

function ip6Tunnel({ ce }: Lab) {
  ce.run(`ip address add ${ipv6}/128 dev wan0
    ip link add tunnel up type ip6tnl mode ipip6 local ${ipv6} remote ${BR} dev wan0 encaplimit none
    ${routeThrough('tunnel')}`);
}

/** Jool translates before routing and NAT comes after it, so Jool needs a second namespace. That one gets the WAN. */
function jool(lab: Lab) {
  const translator = lab.add(Machine, 'jool');
  lab.ce.run(`ip link set wan0 netns ${translator.namespace}
    ip link add jool up type veth peer name nat netns ${translator.namespace}
    ip address add ${ipv4}/24 dev jool; ${routeThrough('jool', 'via 192.0.2.1')}`);
  translator.run(`sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
    ip link set nat up; ip address add 192.0.2.1/24 dev nat
    ip link set wan0 up; ip route add default via fe80::1 dev wan0; ${joolScript(ipv4, ipv6)}`);
}

function nat46({ ce }: Lab) {
  const local = 'local.style MAP local.v4 192.0.2.0/24 local.v6 2001:db8::/40 local.ea-len 16 local.psid-offset 6';
  const remote = `remote.style RFC6052 remote.v4 0.0.0.0/0 remote.v6 ${DMR} remote.ea-len 0 remote.psid-offset 0`;
  ce.run(`modprobe nf_defrag_ipv6; [ -d /sys/module/nat46 ] || insmod nat46.ko
    echo add nat46 >/proc/net/nat46/control; echo config nat46 ${local} ${remote} >/proc/net/nat46/control
    ip link set nat46 up; ip route add ${ipv6} dev nat46; ${routeThrough('nat46')}`);
}

const mapce =
  (mode: Mode, ...flags: string[]) =>
  (lab: Lab) =>
    lab.ce.up(subscriber(mode), ...flags);

const offloaded = (setUp: (lab: Lab) => void, device?: string) => (lab: Lab) => {
  setUp(lab);
  lab.ce.run(['nft', `${FW4_OFFLOAD}\n${device ? offloadFrom(device) : ''}`]);
};

export const CONTENDERS: Record<string, (lab: Lab) => void> = {
  nat: plainNat,
  'mapce-map-t': mapce('map-t'),
  'mapce-map-e': mapce('map-e'),
  ip6_tunnel: ip6Tunnel,
  ...(spawnSync('modinfo', ['jool_siit']).status === 0 && { jool }),
  ...(existsSync('nat46.ko') && { nat46 }),
  'mapce-map-t-cached': mapce('map-t', '--offload', 'lan0'),
  'mapce-map-e-cached': mapce('map-e', '--offload', 'lan0'),
  'nat-offload': offloaded(plainNat),
  'ip6_tunnel-offload': offloaded(ip6Tunnel, 'tunnel'),
  ...(existsSync('nat46.ko') && { 'nat46-offload': offloaded(nat46, 'nat46') }),
  'mapce-map-t-offload': offloaded(mapce('map-t'), 'map-ce'),
  'mapce-map-e-offload': offloaded(mapce('map-e'), 'map-ce'),
};

const [NATIVE, MAP_T, MAP_E] = [pathOf([ipv4, SERVER]), wanPath(subscriber('map-t')), wanPath(subscriber('map-e'))];

/** Each with the headers of its packets on the WAN. On OpenWrt mapce has `--plain-gro` by default. */
export const BULK_CONTENDERS: Record<string, [setUp: (lab: Lab) => void, path: Path]> = {
  'bulk-nat': [plainNat, NATIVE],
  'bulk-map-t': [mapce('map-t', '--plain-gro'), MAP_T],
  'bulk-map-e': [mapce('map-e', '--plain-gro'), MAP_E],
  'bulk-map-t-cached': [mapce('map-t', '--plain-gro', '--offload', 'lan0'), MAP_T],
  'bulk-map-e-cached': [mapce('map-e', '--plain-gro', '--offload', 'lan0'), MAP_E],
  'bulk-map-t-chained': [mapce('map-t'), MAP_T],
};
