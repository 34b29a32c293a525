/** Builds the LAN's frames, and records what a router makes of them. */
import { readFileSync } from 'node:fs';
import { captureWalker } from '../../src/decode/capture';
import { LAN_HOST, type Lab, SERVER } from '../lab/support/lab';

export const MACS = { host: '02:00:00:00:00:01', lan0: '02:00:00:00:00:02', isp: '02:00:00:00:00:03' };

export interface Flow {
  sourcePort: number;
  destination: string;
  destinationPort: number;
}

/** A hundred of the LAN host's sockets share the flows, so that any number of them fits into a port set. */
export function flows(count: number, target: (index: number) => Partial<Flow> = () => ({})): Flow[] {
  return Array.from({ length: count }, (_, index) => ({
    sourcePort: 40_000 + (index % 100),
    destination: SERVER,
    destinationPort: 10_000 + index,
    ...target(index),
  }));
}

function checksum(bytes: Buffer) {
  let sum = 0;
  for (let at = 0; at < bytes.length; at += 2) sum += bytes.readUInt16BE(at);
  return 0xffff - (sum % 0xffff);
}

/** A UDP datagram in the smallest Ethernet frame. */
export function udpFrame({ sourcePort, destination, destinationPort }: Flow) {
  const frame = Buffer.alloc(60);
  const [ip, udp] = [frame.subarray(14, 34), frame.subarray(34)];
  frame.write(`${MACS.lan0}${MACS.host}0800`.replaceAll(':', ''), 'hex');
  ip.set([0x45, 0, 0, ip.length + udp.length, 0, 0, 0x40, 0, 64, 17]);
  ip.set(`${LAN_HOST}.${destination}`.split('.').map(Number), 12);
  ip.writeUInt16BE(checksum(ip), 10);
  udp.writeUInt16BE(sourcePort, 0);
  udp.writeUInt16BE(destinationPort, 2);
  udp.writeUInt16BE(udp.length, 4);
  udp.writeUInt16BE(checksum(Buffer.concat([ip.subarray(12), Buffer.of(0, 17, 0, udp.length), udp])), 6);
  return frame;
}

/** Returns, once it listens, a function that waits for the router's next `count` UDP or tunnel frames on the WAN. */
export async function record(lab: Lab, count: number) {
  const file = lab.write('wan.pcap', '');
  const options = `-Z root -c ${count} -s 128 -B 8192 --immediate-mode -i ce0 -w ${file}`;
  const job = lab.isp.start(`exec tcpdump ${options} udp or ip6 proto 4`);
  await job.prints(/listening/);
  return async () => {
    await job.prints(/packets? captured/);
    await job.exited;
    const [bytes, frames] = [readFileSync(file), [] as Buffer[]];
    captureWalker(bytes)(bytes, (frame) => frames.push(Buffer.from(frame.bytes)));
    return frames;
  };
}
