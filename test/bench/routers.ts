/** The routers that the namespace rows compare. Each function makes the lab's router one of them. */
import { readFileSync } from 'node:fs';
import { DMR, type Lab, type Mode, ON_QUICKJS, subscriber, until } from '../lab/support/lab';

export { plainNat } from './guest/contenders';

export const MODES = ['map-t', 'map-e'] as const;

/** A router that forwards in user space returns the clock of its CPU time, in nanoseconds. */
export type Contender = (lab: Lab) => undefined | Promise<() => number>;

export const CACHED = ['--offload', 'lan0'];
/** Against plain NAT. */
export const CACHE_TARGETS = { up: 1.6, down: 1.35 };
export const cached = (mode: Mode) => mapce(mode, [], CACHED);

export function mapce(mode: Mode, fmrs: string[] = [], flags: string[] = []): Contender {
  return (lab) => {
    const { prefix, rule } = subscriber(mode);
    lab.ce.command = ON_QUICKJS;
    const rules = lab.write('rules', [rule, ...fmrs].join('\n'));
    lab.ce.mapce('up', '--wan', 'wan0', '--prefix', prefix, '--rules', rules, ...flags);
  };
}

/** NAT into the first range of the port set, then tayga. Its priority lets it empty its queue after every burst. */
export async function tayga(lab: Lab) {
  const { ipv4, ipv6 } = subscriber('map-t');
  const lines = ['tun-device tayga', 'ipv4-addr 198.51.100.254', `prefix ${DMR}`, `map ${ipv4} ${ipv6}`];
  const config = lab.write('tayga.conf', `${lines.join('\n')}\n`);
  lab.ce.run(`tayga -c ${config} --mktun; ip link set tayga up
    ip route add default dev tayga; ip route add ${ipv6} dev tayga
    nft 'table ip nat { chain postrouting { type nat hook postrouting priority srcnat
      oifname tayga meta l4proto udp snat to ${ipv4}:1232-1235; }; }'`);
  const { child } = lab.ce.start(`exec taskset -c 0 chrt --fifo 2 tayga -c ${config} --nodetach`);
  await until('tayga to start', () => lab.ce.run('ip link show tayga').includes('LOWER_UP'));
  return () => Number.parseInt(readFileSync(`/proc/${child.pid}/schedstat`, 'utf8'), 10);
}
