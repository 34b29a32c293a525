/** Tap devices that this process holds open. It makes them in its own namespace, so it has to run in a guest. */
import { execFileSync } from 'node:child_process';
import { constants, openSync } from 'node:fs';
import type { Machine } from '../../lab/support/machine';

const TUNSETIFF = 0x400454ca;
const IFF = { tap: 0x2, napi: 0x10, napiFrags: 0x20, noPi: 0x1000, vnetHeader: 0x4000 };
export const VNET_HEADER = 10;

/** How the tap's driver stores a frame that is written to it. Routers' drivers do each of these. */
export const BUFFERS = {
  'page fragment': { open: constants.O_NONBLOCK, flags: 0 },
  kmalloc: { open: 0, flags: 0 },
  /** The first buffer of a `writev` is kmalloc'd, and the second goes into a page. */
  'header split': { open: 0, flags: IFF.napi | IFF.napiFrags },
};
export type BufferKind = keyof typeof BUFFERS;

/** Returns the file descriptor. Node has no ioctl, so socat makes that call on it. */
export function openTap(machine: Machine, name: string, kind: BufferKind) {
  const descriptor = openSync('/dev/net/tun', constants.O_RDWR | BUFFERS[kind].open);
  const request = Buffer.alloc(40);
  request.write(name);
  request.set(new Uint8Array(Uint16Array.of(IFF.tap | IFF.noPi | IFF.vnetHeader | BUFFERS[kind].flags).buffer), 16);
  const address = `FD:3,ioctl-bin=${TUNSETIFF}:x${request.toString('hex')}`;
  execFileSync('socat', ['-u', '-T', '0.01', address, '/dev/null'], {
    stdio: ['ignore', 'inherit', 'inherit', descriptor],
  });
  execFileSync('ip', ['link', 'set', name, 'netns', machine.namespace]);
  return descriptor;
}
