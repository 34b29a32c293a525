/** Each function puts another kind of link between the router and the ISP, under the names that the lab uses. */
import { LAN_HOST, type Lab, ROUTER, until } from '../lab/support/lab';

const ends = ({ ce, isp }: Lab) => [
  { machine: ce, device: 'wan0', address: 'fe80::2' },
  { machine: isp, device: 'ce0', address: 'fe80::1' },
];

/** The Ethernet link that the others run over, as `wire`. */
export function exposeWire(lab: Lab) {
  for (const { machine, device } of ends(lab)) {
    machine.run(`ip link set ${device} down; ip link set ${device} name wire up`);
  }
}

/** Returns a function that takes the link away again. */
export function startVlan(lab: Lab) {
  for (const { machine, device, address } of ends(lab)) {
    machine.run(`ip link add ${device} link wire up type vlan id 835; ip address add ${address}/64 dev ${device}`);
  }
  lab.ce.run('ip route add default via fe80::1 dev wan0');
  return () => {
    for (const { machine, device } of ends(lab)) machine.run(`ip link delete ${device}`);
  };
}

/** Makes `lan0` a VLAN on a bridge, as a guest network is. */
export function moveLanToVlan({ ce, lan }: Lab) {
  ce.run(`ip address flush dev lan0; ip link set lan0 down; ip link add switch up type bridge
    ip link set lan0 name port master switch up
    ip link add lan0 link switch up type vlan id 7; ip address add ${ROUTER}/24 dev lan0`);
  lan.run(`ip address flush dev eth0; ip link add tagged link eth0 up type vlan id 7
    ip address add ${LAN_HOST}/24 dev tagged; ip route add default via ${ROUTER}`);
}

/** rp-pppoe's server and pppd, both with the kernel's PPPoE. The default route has no gateway, as is usual on PPP. */
export async function startPppoe(lab: Lab) {
  const common = 'noauth noip noccp +ipv6 mtu 1492 mru 1492';
  const options = lab.write('pppoe-server', `${common} ifname ce0 ipv6 ::1,::2`);
  const server = lab.isp.start(`exec pppoe-server -F -k -I wire -O ${options} -g /usr/lib/pppd/*/pppoe.so`);
  const client = lab.ce.start(`exec pppd plugin pppoe.so nic-wire nodetach ${common} ifname wan0 ipv6 ::2,::1 \
    pppoe-padi-timeout 1 pppoe-padi-attempts 60`);
  for (const { machine, device, address } of ends(lab)) {
    await until(
      () => `a PPPoE session:\n${server.output}${client.output}`,
      () => machine.attempt(`ip address show ${device} up`).stdout.includes(address),
      90,
    );
  }
  lab.ce.run('ip -6 route add default dev wan0');
}
