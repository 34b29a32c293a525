/** Feeds frames to one side of the router and counts them on the other. No relay and no receiving socket takes part. */
import { readFileSync } from 'node:fs';
import type { Lab } from '../../lab/support/lab';
import type { Machine } from '../../lab/support/machine';

/** A machine and its device toward the router. */
export interface Side {
  machine: Machine;
  device: string;
}

const ETHERNET = 14;
const PCAP_HEADERS = 24 + 16;

/** Runs on QuickJS with a tap device as its output. With -icount, a nanosecond is one instruction. */
const SENDER = `const [, path, count] = scriptArgs;
const frame = new ArrayBuffer(2048);
const length = std.open(path, 'rb').read(frame, 0, 2048);
const start = os.now();
for (let left = Number(count); left > 0; left--) os.write(1, frame, 0, length);
std.err.puts(String((os.now() - start) * 1e6));`;

/** Frames enter through a tap device, because it leaves the headroom that a network driver does. */
export function addFeed({ machine, device }: Side) {
  machine.run(`ethtool -K ${device} tx off; ip tuntap add feed mode tap; ip link set feed up
    tc qdisc add dev feed ingress
    tc filter add dev feed ingress matchall action mirred egress redirect dev ${device}`);
}

/** Returns the instructions that the whole guest spent meanwhile. `wrapper` is a command to run the sender under. */
export function feed(lab: Lab, { machine }: Side, frame: Buffer, count: number, wrapper = '') {
  const sender = `qjs --std ${lab.write('sender.js', SENDER)} ${lab.write('frame', frame)} ${count}`;
  return Number(machine.run(`${wrapper} socat TUN,tun-name=feed,tun-type=tap,iff-no-pi 'EXEC:${sender},nofork' 2>&1`));
}

/** From now on, frames as long as `like` end at this side. Returns a function that reads and resets their count. */
export function addSink({ machine, device }: Side, like: Buffer) {
  const rule = `meta length ${like.length - ETHERNET} counter name arrived drop`;
  machine.run(`nft 'table netdev sink { counter arrived { }
    chain ingress { type filter hook ingress device ${device} priority 0; ${rule}; }; }'`);
  return () => Number(/packets (\d+)/.exec(machine.run('nft reset counter netdev sink arrived'))[1]);
}

/** Returns, once it listens, a function that waits for the first UDP or tunnel frame on this side. */
export async function capture(lab: Lab, { machine, device }: Side) {
  const file = lab.write(`${device}.pcap`, '');
  const job = machine.start(`exec tcpdump -Z root -c1 --immediate-mode -i ${device} -w ${file} udp or ip6 proto 4`);
  await job.prints(/listening/, 600);
  return async () => {
    await job.prints(/1 packet captured/, 600);
    // The file is complete only when tcpdump has closed it.
    await job.exited;
    return readFileSync(file).subarray(PCAP_HEADERS);
  };
}

/** The answer to a UDP frame. Swapping addresses and ports leaves every checksum right. */
export function mirror(frame: Buffer) {
  const answer = Buffer.from(frame);
  const swap = (at: number, size: number) => {
    frame.copy(answer, at, at + size, at + 2 * size);
    frame.copy(answer, at + size, at, at + size);
  };
  swap(0, 6);
  for (let at = ETHERNET, udp = false; ; ) {
    if (udp) {
      swap(at, 2);
      return answer;
    }
    const [addresses, size, protocol] = frame[at] >> 4 === 6 ? [8, 16, 6] : [12, 4, 9];
    swap(at + addresses, size);
    udp = frame[at + protocol] === 17;
    at += addresses + 2 * size;
  }
}
