/** The veth pair, and the IPv4 address on its map device. */
import { MAP_MAC, PEER_MAC } from '../datapath/layout';
import { MapceError } from '../errors';
import type { Host } from '../host/host';
import { deviceName, MAX_DOMAINS } from '../plan/names';
import type { Plan } from '../plan/plan';
import { findLink, type Link, observeLinks, peersOf } from './observe';
import { commandStep, type Step, step } from './step';
import { query } from './tools';

/** The peer device takes whatever the WAN does. */
const PEER_MTU = 65535;

/** The slot that this domain holds, if its devices exist. */
export function heldSlot(links: readonly Link[], name: string): number | undefined {
  return [...peersOf(links)].find(([, peer]) => peer.link === deviceName(name))?.[0];
}

export function chooseSlot(links: readonly Link[], name: string): number {
  const held = heldSlot(links, name);
  if (held !== undefined) return held;
  if (findLink(links, deviceName(name))) {
    throw new MapceError(
      `a device ${deviceName(name)} exists that mapce did not make; delete it, or choose another name`,
    );
  }
  const peers = peersOf(links);
  for (let slot = 0; slot < MAX_DOMAINS; slot++) if (!peers.has(slot)) return slot;
  throw new MapceError(`${MAX_DOMAINS} domains are up, which is the limit; take one down first`);
}

function isReady(link: Link | undefined, mac: string, mtu: number): boolean {
  return link?.address === mac && link.mtu === mtu && link.flags.includes('UP') && link.flags.includes('NOARP');
}

function settingCommands({ device, peer, mtu }: Plan): string[] {
  return [
    `link set dev ${peer} address ${PEER_MAC} mtu ${PEER_MTU} arp off multicast off up`,
    `link set dev ${device} address ${MAP_MAC} mtu ${mtu} arp off multicast off up`,
  ];
}

/** Returns all links as they are afterwards. */
export function createDevices(host: Host, plan: Plan): Link[] {
  const { device, peer } = plan;
  return observeLinks(host, [
    // Naming the addresses at creation keeps udev from choosing others.
    `link add ${device} address ${MAP_MAC} type veth peer name ${peer} address ${PEER_MAC}`,
    ...[device, peer].map((name) => `link set dev ${name} addrgenmode none`),
    ...settingCommands(plan),
  ]);
}

export function creationSteps(host: Host, plan: Plan, links: readonly Link[]): Step[] {
  const { device, mtu } = plan;
  if (findLink(links, device)) return [];
  return [step('device', `create ${device} with an MTU of ${mtu}`, () => createDevices(host, plan))];
}

/** For devices that exist. */
export function deviceSteps(host: Host, plan: Plan, links: readonly Link[]): Step[] {
  const { device, peer, mtu } = plan;
  const [own, other] = [findLink(links, device), findLink(links, peer)];
  if (!own || (isReady(own, MAP_MAC, mtu) && isReady(other, PEER_MAC, PEER_MTU))) return [];
  return [step('device', `set ${device} up with an MTU of ${mtu}`, () => query(host, ['ip'], settingCommands(plan)))];
}

function addressesOf(links: readonly Link[], device: string): { local: string; text: string }[] {
  const all = findLink(links, device)?.addr_info ?? [];
  return all
    .filter(({ family }) => family === 'inet')
    .map(({ local, prefixlen }) => ({ local, text: `${local}/${prefixlen}` }));
}

/** The map device's addresses other than the planned one. */
export function staleAddresses(
  links: readonly Link[],
  device: string,
  address?: string,
): { local: string; text: string }[] {
  return addressesOf(links, device).filter(({ local }) => local !== address);
}

export function addAddressSteps(host: Host, { device, address }: Plan, links: readonly Link[]): Step[] {
  if (!address || addressesOf(links, device).some(({ local }) => local === address)) return [];
  const argv = ['ip', 'address', 'replace', `${address}/32`, 'dev', device];
  return [commandStep(host, 'address', `add ${address} to ${device}`, argv)];
}

export function removeAddressSteps(host: Host, { device, address }: Plan, links: readonly Link[]): Step[] {
  return staleAddresses(links, device, address).map(({ local, text }) =>
    commandStep(host, 'address', `remove ${local} from ${device}`, ['ip', 'address', 'delete', text, 'dev', device]),
  );
}
