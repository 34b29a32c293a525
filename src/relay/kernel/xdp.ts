/**
 * Where XDP is safe. A program cannot learn that a device has refused a frame, and the packet is then lost. So without
 * `--xdp on` it is used only where both devices are known to send what XDP hands them.
 */
import { MapceError } from '../../errors';
import type { Host } from '../../host/host';
import { commandStep, type Step } from '../../kernel/step';
import { query } from '../../kernel/tools';
import type { Device, RelayObservation } from './observe';

/** Drivers for servers that have ndo_xdp_xmit in Linux 6.12. */
const DRIVERS = 'atlantic bnxt_en ena gve i40e ice igb igc ixgbe mlx5_core qede sfc virtio_net'.split(' ');

export const isVeth = ({ linkinfo }: Device): boolean => linkinfo?.info_kind === 'veth';

/** A veth hands frames to an end with an XDP program. GRO there serves too, unless it was turned on while that was down. */
function otherEndTakesFrames(host: Host, { link, link_index, link_netnsid }: Device): boolean {
  const inside: string[] = [];
  if (link_netnsid !== undefined) {
    const [namespaces = []] = query(host, ['ip'], ['netns list']) as { name: string; id?: number }[][];
    const name = namespaces.find(({ id }) => id === link_netnsid)?.name;
    if (name === undefined) return false;
    inside.push('-netns', name);
  }
  const { status, stdout } = host.exec(['ip', ...inside, '-json', 'link', 'show']);
  const links = status === 0 ? (JSON.parse(stdout) as Device[]) : [];
  return links.some(({ ifname, ifindex, xdp }) => xdp && (ifindex === link_index || ifname === link));
}

function isSafe(host: Host, device: Device): boolean {
  if (isVeth(device)) return otherEndTakesFrames(host, device);
  const driver = /^driver: (\S+)/m.exec(host.exec(['ethtool', '-i', device.ifname]).stdout)?.[1];
  return DRIVERS.includes(driver ?? '');
}

export function wantsXdp(host: Host, devices: readonly Device[], seen: RelayObservation, asked?: boolean): boolean {
  const taken = devices.find(({ ifname }) => seen.xdp.get(ifname) === 'foreign');
  if (asked && taken)
    throw new MapceError(`${taken.ifname} has another XDP program; remove that, or leave out --xdp on`);
  return asked ?? (!taken && devices.every((device) => isSafe(host, device)));
}

const detach = (device: string): string[] => ['ip', 'link', 'set', 'dev', device, 'xdpdrv', 'off'];

export function detachSteps(host: Host, seen: RelayObservation, keep: readonly string[]): Step[] {
  return [...seen.xdp]
    .filter(([device, whose]) => whose !== 'foreign' && !keep.includes(device))
    .map(([device]) => commandStep(host, 'programs', `remove the XDP program of ${device}`, detach(device)));
}

/** On all the devices or on none, since many drivers send for XDP only while they have a program. Returns the cause of none. */
export function attachXdp(host: Host, devices: readonly string[], pin: string): string | undefined {
  for (const device of devices) {
    const { status, stderr } = host.exec(['ip', '-force', 'link', 'set', 'dev', device, 'xdpdrv', 'pinned', pin]);
    if (status === 0) continue;
    for (const each of devices) host.exec(detach(each));
    return `${device} refuses XDP (${stderr.trim().replace(/^Error: |\.$/g, '')})`;
  }
  return undefined;
}
