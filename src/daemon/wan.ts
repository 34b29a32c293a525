/** What the client needs to know about the WAN. */

import { MapceError } from '../errors';
import type { Host } from '../host/host';
import { query } from '../kernel/tools';

interface Device {
  readonly ifindex: number;
  readonly ifname: string;
  readonly flags: readonly string[];
  readonly link_type: string;
  readonly address?: string;
  readonly linkinfo?: { readonly info_kind?: string };
  readonly stats64?: { readonly tx?: { readonly carrier_changes?: number } };
  readonly addr_info?: readonly { family?: string; local?: string; scope?: string; tentative?: boolean }[];
}

export interface Attachment {
  /** The link-local address to send from. */
  readonly address: string;
  /** Differs after the device was re-created or lost its carrier, however briefly. */
  readonly epoch: string;
}

function readDevices(host: Host): Device[] {
  return query(host, ['ip', '-details', '-statistics', '-statistics'], ['address show'])[0] as Device[];
}

/** Throws with what the WAN lacks. */
export function readAttachment(host: Host, wan: string): Attachment {
  const device = readDevices(host).find(({ ifname }) => ifname === wan);
  if (!device) throw new MapceError(`there is no interface ${wan}; waiting for it to appear`);
  if (!device.flags.includes('UP')) throw new MapceError(`${wan} is down; waiting for it to come up`);
  if (device.flags.includes('NO-CARRIER')) throw new MapceError(`${wan} has no carrier; check its cable`);
  // The oldest address comes last, and is the least likely to go away.
  const address = device.addr_info
    ?.filter(({ family, scope, tentative }) => family === 'inet6' && scope === 'link' && !tentative)
    .pop()?.local;
  if (!address) throw new MapceError(`${wan} has no usable link-local address; waiting for one`);
  return { address, epoch: [device.ifindex, device.stats64?.tx?.carrier_changes, address].join() };
}

/** A WAN without a hardware address, such as PPP, borrows that of a real port, or else of any Ethernet device. */
function hardwareAddress(devices: readonly Device[], wan: string): string | undefined {
  const ethernet = devices.filter(({ link_type }) => link_type === 'ether');
  const device = ethernet.find(({ ifname }) => ifname === wan) ?? ethernet.find(({ linkinfo }) => !linkinfo?.info_kind);
  return (device ?? ethernet[0])?.address;
}

/** DUID-LL (RFC 8415 11.4). */
export function makeDuid(host: Host, wan: string): string {
  const address = hardwareAddress(readDevices(host), wan);
  if (!address) throw new MapceError('no interface has an Ethernet address to make a DUID-LL from; waiting for one');
  return `00030001${address.replaceAll(':', '')}`;
}

/** From the WAN's name, so that VLANs on one port differ and restarts do not. */
export function iaidOf(wan: string): number {
  return [...wan].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) >>> 0, 0);
}
