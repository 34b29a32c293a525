/**
 * One relay between the generator and two sinks, which share the namespace outside it.
 *
 *     acc ─ access0 relay uplink0 ─ upl
 */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { joolScript } from '../../guests/relays';
import { BorderRelay } from '../../lab/relay/support/network';
import { awaitCarrier, BR, DMR, type Lab, type Mode, ROOT, until } from '../../lab/support/lab';
import { Machine } from '../../lab/support/machine';
import { bestOf, UNDISTURBED } from '../stream';
import { type Carriage, FIRST, job, MACS, POOL4, POOL6, ruleFile } from './population';

export const FILES = ['build/bench/relay-send', 'build/bench/relay-frames.o'];
const [SEND, OBJECT] = FILES.map((path) => join(ROOT, path));

export interface Contender {
  carriage: Carriage;
  /** It sends frames, where the others send socket buffers. */
  xdp?: boolean;
  /** One that forwards in user space returns the clock of its CPU time, in nanoseconds. */
  setUp(relay: BorderRelay, lab: Lab): undefined | Promise<() => number>;
}

const FORWARD = 'sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1';

export const plainForwarding: Contender = {
  carriage: 'native',
  setUp: (relay) => void relay.run(`${FORWARD}; ip route add ${POOL4} via 192.0.2.1`),
};

/** Drops each frame as it arrives, which leaves the cost of making it. */
export const nothing: Contender = {
  carriage: 'native',
  setUp: (relay) =>
    void relay.run(
      `for device in access0 uplink0; do ip link set $device xdpdrv object ${OBJECT} section xdp.frags; done`,
    ),
};

export const mapce = (mode: Mode, xdp: boolean, subscribers = 1): Contender => ({
  carriage: mode === 'map-t' ? 'translated' : 'tunnelled',
  xdp,
  setUp: (relay, lab) =>
    void relay.relay('--rules', lab.write('rules', ruleFile(mode, subscribers)), '--xdp', xdp ? 'on' : 'off'),
});

/** Its priority lets it empty its queue after every burst. */
export const tayga: Contender = {
  carriage: 'translated',
  async setUp(relay, lab) {
    const config = lab.write(
      'tayga.conf',
      `tun-device tayga\nipv4-addr 198.51.100.254\nprefix ${DMR}\nmap ${FIRST.ipv4} ${FIRST.ipv6}\n`,
    );
    relay.run(`${FORWARD}; tayga -c ${config} --mktun; ip link set tayga up
      ip route add ${DMR} dev tayga; ip route add ${POOL4} dev tayga`);
    const { child } = relay.start(`exec taskset -c 0 chrt --fifo 2 tayga -c ${config} --nodetach`);
    await until('tayga to start', () => relay.run('ip link show tayga').includes('LOWER_UP'));
    return () => Number.parseInt(readFileSync(`/proc/${child.pid}/schedstat`, 'utf8'), 10);
  },
};

export const jool: Contender = {
  carriage: 'translated',
  setUp: (relay) => void relay.run(`${FORWARD}; ${joolScript(FIRST.ipv4, FIRST.ipv6)}`),
};

export const ip6Tunnel: Contender = {
  carriage: 'tunnelled',
  setUp: (relay) =>
    void relay.run(`${FORWARD}; ip address add ${BR}/128 dev lo
      ip link add tunnel up type ip6tnl mode ipip6 local ${BR} remote ${FIRST.ipv6} encaplimit none
      ip route add ${POOL4} dev tunnel`),
};

/** The packets of one direction through one relay. */
export class Lane {
  private sent = 0;
  private arrived = 0;

  constructor(
    private readonly outside: Machine,
    private readonly jobFile: string,
    private readonly sink: string,
    private readonly daemonTime = () => 0,
  ) {}

  command(packets: number, core = 0) {
    this.sent += packets;
    return [
      'nsenter',
      `--net=/run/netns/${this.outside.namespace}`,
      'taskset',
      '-c',
      `${core}`,
      SEND,
      OBJECT,
      this.jobFile,
      `${packets}`,
    ];
  }

  /** The CPU time for each packet sent, in nanoseconds. */
  round(packets: number) {
    const daemon = this.daemonTime();
    const [program, ...args] = [...UNDISTURBED, ...this.command(packets)];
    return (
      Number.parseFloat(execFileSync(program, args, { encoding: 'utf8' })) + (this.daemonTime() - daemon) / packets
    );
  }

  /** The share of a round's packets that arrived, supposing that this round had all the losses so far. */
  delivery(packets: number) {
    const total = Number(this.outside.run(`cat /sys/class/net/${this.sink}/statistics/rx_packets`));
    const share = 1 - (this.sent - (total - this.arrived)) / packets;
    assert.ok(share > 0.9 && share < 1.01, `${total - this.arrived} of ${this.sent} packets arrived`);
    [this.sent, this.arrived] = [0, total];
    return Math.min(share, 1);
  }
}

export type Lanes = Record<'up' | 'down', Lane>;

let rigs = 0;

/** The traffic is spread evenly over this many subscribers. */
export async function openLanes(lab: Lab, contender: Contender, subscribers = 1, cores = 1): Promise<Lanes> {
  const [relay, outside] = [lab.add(BorderRelay, `relay${++rigs}`), lab.add(Machine, `outside${rigs}`)];
  const cables = [
    ['acc', 'access0', '192.0.2'],
    ['upl', 'uplink0', '198.51.100'],
  ];
  outside.run('sysctl -qw net.ipv6.conf.default.disable_ipv6=1');
  const queues = `numtxqueues ${cores} numrxqueues ${cores}`;
  for (const [index, [near, far, subnet]] of cables.entries()) {
    const sink = contender.xdp
      ? `ip link set ${near} xdpdrv object ${OBJECT} section xdp.frags`
      : `tc qdisc add dev ${near} clsact; tc filter add dev ${near} ingress bpf da object-file ${OBJECT} section tc`;
    outside.run(`ip link add ${near} index ${101 + 10 * index} ${queues} type veth peer name ${far} ${queues} netns ${relay.namespace}
      ip link set ${near} up; ${sink}
      ip link add ${near}-feed index ${102 + 10 * index} ${queues} type veth peer name ${near}-frames index ${100 + 10 * index} ${queues}
      ip link set ${near}-frames xdpdrv object ${OBJECT} section xdp up; ip link set ${near}-feed up`);
    // With GRO a veth polls, as a driver does, and takes frames.
    relay.run(`ip link set ${far} address ${MACS.relay} addrgenmode none up; ethtool -K ${far} gro on
      ip address add ${subnet}.2/24 dev ${far}
      ip neighbour add ${subnet}.1 lladdr ${MACS.neighbour} dev ${far}`);
  }
  relay.run(`ip neighbour add fe80::1 lladdr ${MACS.neighbour} dev access0
    ip route add ${POOL6} via fe80::1 dev access0; ip route add default via 198.51.100.1`);
  awaitCarrier(relay, 'access0', 'uplink0');
  awaitCarrier(outside, 'acc-feed', 'upl-feed');
  const daemonTime = await contender.setUp(relay, lab);
  const lane = (upward: boolean) => {
    const file = lab.write(`job-${rigs}-${upward}`, job(contender.carriage, upward, upward ? 102 : 112, subscribers));
    return new Lane(outside, file, upward ? 'upl' : 'acc', daemonTime);
  };
  return { up: lane(true), down: lane(false) };
}

/**
 * Returns the rate of each lane, in packets that arrive for each second of CPU time. The lanes take turns, and what it
 * costs to make a frame, which `bare` shows, is taken off.
 */
export async function laneRates(bare: Lanes, all: Lanes[], rounds: number, packets: number) {
  const lanes = all.flatMap(({ up, down }) => [up, down]);
  const best = await bestOf(rounds, [bare.up, bare.down, ...lanes], (lane) => lane.round(packets));
  const making = Math.min(best.get(bare.up), best.get(bare.down));
  const rates = new Map(lanes.map((lane) => [lane, (1e9 / (best.get(lane) - making)) * lane.delivery(packets)]));
  return rates.set(bare.up, 1e9 / making);
}
