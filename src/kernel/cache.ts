/** Where the flow cache can serve, and what it needs of the running kernel. */
import { MapceError } from '../errors';
import type { Host } from '../host/host';
import { type Cache, NO_CACHE, planCache } from '../plan/cache';
import { deviceName, peerName, slotOf } from '../plan/names';
import type { Line } from '../state/line';
import { findLink, type Observation } from './observe';

/** Cached packets skip the map device, and so whatever queue or filter the owner has put on it. */
function skippedShaper({ name, settings }: Line, { links, filters }: Observation, slot: number): string | undefined {
  return [deviceName(name), peerName(slot)].find(
    (device) =>
      settings.shaped?.includes(device) ||
      !/^no(op|queue)$/.test(findLink(links, device)?.qdisc ?? 'noqueue') ||
      filters.some((filter) => filter.device === device && slotOf(filter.name ?? '') === undefined),
  );
}

/** Why a device cannot be meant, with the remedy. */
function mistake(line: Line, { links }: Observation, device: string): string | undefined {
  const link = findLink(links, device);
  if (device === line.wan || device === deviceName(line.name) || slotOf(device) !== undefined)
    return 'it is no LAN device; name the one that the hosts are on';
  if (!link) return 'there is no such device; "ip link" lists those that exist';
  if (link.link_type !== 'ether') return 'it is not an Ethernet device; leave it out';
  const isPort = link.master && !link.addr_info.some(({ family }) => family === 'inet');
  return isPort ? `it is a port of ${link.master}; name that instead` : undefined;
}

function rival({ settings }: Line, { hooks, filters }: Observation, device: string, slot: number): string | undefined {
  // The cache needs clsact, and a device has room for only one of the two.
  if (settings.shaped?.includes(device) || hooks.get(device) === 'ingress')
    return 'a shaper needs its ingress; shape the WAN instead';
  const isTaken = filters.some((filter) => filter.device === device && (slotOf(filter.name ?? '') ?? slot) !== slot);
  return isTaken ? "another domain's cache serves it; turn one of the two off" : undefined;
}

/** `strict` refuses a mistaken name, where a line that must stay up would go on without that device. */
export function chooseCache(line: Line, seen: Observation, slot: number, strict = false): Cache {
  const { offload, offloadFlows } = line.settings;
  if (!offload) return NO_CACHE;
  const obstacles = new Map<string, string>();
  for (const device of offload) {
    const wrong = mistake(line, seen, device);
    const cause = wrong ?? rival(line, seen, device, slot);
    const sentence = `the flow cache cannot serve ${device}, because ${cause}`;
    if (wrong && strict) throw new MapceError(sentence);
    if (cause) obstacles.set(device, sentence);
  }
  const shaper = skippedShaper(line, seen, slot);
  if (shaper)
    return planCache(
      [],
      [`the flow cache is off, because it would skip the shaper on ${shaper}; shape the WAN instead`],
    );
  const devices = offload.filter((device) => !obstacles.has(device));
  return planCache(devices, [...obstacles.values()], offloadFlows);
}

/** The bits that it takes to number the CPUs that are online. */
export function cpuBits(host: Host): number {
  const numbers = [...(host.readText('/proc/stat') ?? '').matchAll(/^cpu(\d+)/gm)].map(([, number]) => Number(number));
  return 32 - Math.clz32(Math.max(0, ...numbers));
}

export function newSecret(host: Host): bigint {
  const bytes = host.readBytes('/dev/urandom', 16);
  if (!bytes) throw new MapceError('/dev/urandom is missing, and the flow cache needs a secret; mount /dev');
  return bytes.reduce((secret, byte) => (secret << 8n) | BigInt(byte), 0n);
}
