/**
 * Relays beside the lab's provider, which routes between them, the homes and the server.
 *
 *     lan ─ ce ─ isp ─ server
 *               │   │
 *         access0   uplink0
 *               relay
 */
import { awaitCarrier, BR, cable, DMR, type Lab, Router, type Subscriber } from '../../support/lab';

export const POOL = '192.0.2.0/24';
const DEVICES = ['--access', 'access0', '--uplink', 'uplink0'];

export class BorderRelay extends Router {
  /** The provider's devices toward it, and the first three bytes of the uplink's subnet. */
  access: string;
  uplink: string;
  subnet: string;

  get ipv4() {
    return `${this.subnet}.2`;
  }

  upArguments(...flags: string[]) {
    return ['relay', 'up', ...DEVICES, ...flags];
  }

  relay(...flags: string[]) {
    return this.mapce(...this.upArguments(...flags));
  }

  status() {
    return JSON.parse(this.mapce('relay', 'status', '--json'));
  }
}

/** It has an address and a default route on each side, and does not forward. */
export function addRelay(lab: Lab, number = 0) {
  const relay = lab.add(BorderRelay, `relay${number}`);
  Object.assign(relay, { access: `acc${number}`, uplink: `upl${number}`, subnet: `100.127.${number}` });
  const link = `2001:db8:fffe:${number}:`;
  cable([relay, 'access0'], [lab.isp, relay.access]);
  cable([relay, 'uplink0'], [lab.isp, relay.uplink]);
  lab.isp.run(`ip address add ${link}:1/64 dev ${relay.access}; ip link set ${relay.access} up
    ip address add ${relay.subnet}.1/24 dev ${relay.uplink}; ip link set ${relay.uplink} up
    sysctl -qw net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.${relay.uplink}.rp_filter=0`);
  relay.run(`sysctl -qw net.ipv4.ip_forward=0
    ip address add ${link}:2/64 dev access0; ip link set access0 up; ip route add default via ${link}:1
    ip address add ${relay.ipv4}/24 dev uplink0; ip link set uplink0 up; ip route add default via ${relay.subnet}.1`);
  awaitCarrier(relay, 'access0', 'uplink0');
  awaitCarrier(lab.isp, relay.access, relay.uplink);
  return relay;
}

/** Has the provider send the lab's pool, BR address and DMR to its first relay. */
export function routeToRelay(lab: Lab, ...more4: string[]) {
  lab.isp.run(`for prefix in ${BR} ${DMR}; do ip route replace $prefix via 2001:db8:fffe::2; done
    for prefix in ${[POOL, ...more4].join(' ')}; do ip route replace $prefix via 100.127.0.2; done`);
}

/** The relay uses XDP on a veth only if the other end has an XDP program, and so takes its frames. */
export function allowXdp(lab: Lab, { access, uplink }: BorderRelay) {
  const object = lab.write('pass.o', '');
  lab.isp.run(
    `clang -target bpf -O2 -xc -c - -o ${object}
    for device in ${access} ${uplink}; do ip link set $device xdpdrv object ${object} section xdp; done`,
    '__attribute__((section("xdp"))) int pass() { return 2; }',
  );
}

/** A home for each line, the first on the lab's own, with mapce as its CE. */
export function addHomes(lab: Lab, lines: Subscriber[], ...flags: string[]) {
  return lines.map((line, index) => {
    const home = index === 0 ? { lan: lab.lan, ce: lab.ce } : lab.addHome(`ce${index}`);
    lab.route(line.prefix, `ce${index}`);
    home.ce.up(line, ...flags);
    return { ...home, line };
  });
}
