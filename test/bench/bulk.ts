/**
 * One TCP stream through two routers whose WANs face each other. What a router receives comes in segments of the MTU's
 * size, as from a wire, and its GRO joins them again.
 *
 *     sender ─ router ─ router ─ receiver
 */
import assert from 'node:assert/strict';
import { LAN_HOST, type Lab, type Mode, ON_QUICKJS, type Router, subscriber } from '../lab/support/lab';

/** The last byte of the routers' IPv4 addresses. */
const HOSTS = [18, 19];
/** The first port of their sets. */
const PORT = 1232;
const AS_ON_A_WIRE = 'tx on tso off tx-ipxip6-segmentation off';

export type Pairing = (router: Router, host: number) => void;

export const natPair: Pairing = (router, host) => {
  router.run(`ip address add 192.0.2.${host}/24 dev wan0; nft 'table ip nat { chain postrouting {
    type nat hook postrouting priority srcnat; oifname wan0 masquerade; }; }'`);
};

export function meshPair(mode: Mode, ...flags: string[]): Pairing {
  return (router, host) => {
    const { prefix, rule } = subscriber(mode, host);
    router.command = ON_QUICKJS;
    router.up({ prefix, rule: `${rule},fmr` }, '--reserve', `${PORT}`, ...flags);
  };
}

/** Returns a function that sends so many megabytes on one core, and tells the receiver's rate in bits per second. */
export async function openBulk(lab: Lab, pairing: Pairing) {
  const far = lab.addHome('ce1');
  lab.isp.run('ip link delete ce0; ip link delete ce1');
  lab.ce.run(`ip link add wan0 type veth peer name wan0 netns ${far.ce.namespace}`);
  lab.lan.run(`ethtool -K eth0 ${AS_ON_A_WIRE}`);
  for (const [index, router] of [lab.ce, far.ce].entries()) {
    router.run(`sysctl -qw net.netfilter.nf_conntrack_checksum=0
      ethtool -K wan0 gro on ${AS_ON_A_WIRE}; ethtool -K lan0 gro on
      ip address add fe80::${index + 1}/64 dev wan0; ip link set wan0 up
      ip route add default via fe80::${2 - index} dev wan0`);
    pairing(router, HOSTS[index]);
  }
  const target = `192.0.2.${HOSTS[1]}`;
  far.ce.run(`nft 'table ip forwards { chain prerouting { type nat hook prerouting priority dstnat
    ip daddr ${target} tcp dport ${PORT} dnat to ${LAN_HOST}; }; }'`);
  // The receiver has to outrank the sender, which spins while it waits for the results.
  const iperf = (priority: number) => `taskset -c 0 chrt --fifo ${priority} iperf3 --port ${PORT}`;
  const receiver = far.lan.start(`exec ${iperf(2)} --server --forceflush`);
  let tests = 0;
  return async (megabytes: number): Promise<number> => {
    await receiver.prints(new RegExp(`test #${++tests}\\)`));
    const options = `--client ${target} --zerocopy --json --bytes ${megabytes}M`;
    const { error, end } = JSON.parse(lab.lan.run(`timeout 10 ${iperf(1)} ${options}`));
    assert.ifError(error);
    return end.sum_received.bits_per_second;
  };
}
