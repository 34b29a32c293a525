/**
 * Turns fraglist GRO off while a line needs that. OpenWrt has it on, and its veth splits such a chain into single
 * packets. Only speed depends on this, so it is no part of the plan, and each device is looked at once.
 */
import type { Host } from '../host/host';
import { translates } from '../map/modes';
import { loadBorrowed, updateBorrowed } from '../state/borrowed';
import type { Line } from '../state/line';
import { lineNames, loadLine } from '../state/store';
import { heldSlot } from './device';
import { type Link, peersOf } from './observe';
import type { Step } from './step';

const NO_ETHTOOL = 'ethtool is not installed, so fraglist GRO stays on and bulk transfers cost more; install ethtool';

/** Undefined without ethtool. OpenWrt's small one prints no JSON, and takes one device at a time. */
export function hasFraglistGro(host: Host, device: string): boolean | undefined {
  const { status, stdout } = host.exec(['ethtool', '-k', device]);
  return status === 127 ? undefined : /^rx-gro-list: on$/m.test(stdout);
}

/** The devices on which mapce has turned it off. */
export function plainGroDevices(host: Host, links: readonly Link[]): string[] {
  const { groChanged = [] } = loadBorrowed(host);
  return links.filter(({ ifindex }) => groChanged.includes(ifindex)).map(({ ifname }) => ifname);
}

function switchStep(host: Host, device: string, state: 'on' | 'off'): Step {
  const action = `turn fraglist GRO ${state} on ${device}`;
  const apply = (): string | undefined => {
    const { status, stderr } = host.exec(['ethtool', '-K', device, 'rx-gro-list', state]);
    return status === 0
      ? undefined
      : `cannot ${action} (${stderr.trim() || 'ethtool failed'}); only speed depends on it`;
  };
  return { part: 'settings', action, apply };
}

/** Returns a warning if it cannot look at the devices. */
function turnOff(host: Host, links: readonly Link[], carryOut: (steps: Step[]) => void): string | undefined {
  const { groSeen = [], groChanged = [] } = loadBorrowed(host);
  const ours = [...peersOf(links).values()].flatMap(({ ifname, link }) => [ifname, link]);
  const devices = links.filter(({ link_type, ifname }) => link_type === 'ether' && !ours.includes(ifname));
  const fresh = devices.filter(({ ifindex }) => !groSeen.includes(ifindex));
  if (fresh.length === 0) return undefined;
  const chaining: Link[] = [];
  for (const link of fresh) {
    const isOn = hasFraglistGro(host, link.ifname);
    if (isOn === undefined) return NO_ETHTOOL;
    if (isOn) chaining.push(link);
  }
  const changed = devices.filter((link) => chaining.includes(link) || groChanged.includes(link.ifindex));
  // A run that dies in between leaves the devices to be looked at again, and to be put back.
  updateBorrowed(host, () => ({ groChanged: changed.map(({ ifindex }) => ifindex) }));
  carryOut(chaining.map(({ ifname }) => switchStep(host, ifname, 'off')));
  updateBorrowed(host, () => ({ groSeen: devices.map(({ ifindex }) => ifindex) }));
  return undefined;
}

/** A tunnel does so unasked: from Linux 6.12.114 the kernel drops its chains, and TCP has to send them again. */
export const needsPlainGro = (line: Line | undefined): boolean =>
  Boolean(line?.domain && (line.settings.plainGro || !translates(line.domain.relay)));

/** `line` is what `name` has just become, if anything. Returns a warning, if there is one. */
export function keepGro(
  host: Host,
  links: readonly Link[],
  { name, line }: { name: string; line?: Line },
  carryOut: (steps: Step[]) => void,
): string | undefined {
  if (needsPlainGro(line)) {
    const warning = turnOff(host, links, carryOut);
    // Outside OpenWrt it takes ethtool to turn fraglist GRO on in the first place.
    return line?.settings.plainGro ? warning : undefined;
  }
  const { groSeen, groChanged } = loadBorrowed(host);
  if (!groSeen && !groChanged) return undefined;
  const others = lineNames(host).filter((other) => other !== name && heldSlot(links, other) !== undefined);
  if (others.some((other) => needsPlainGro(loadLine(host, other)))) return undefined;
  updateBorrowed(host, () => ({ groSeen: undefined }));
  carryOut(plainGroDevices(host, links).map((device) => switchStep(host, device, 'on')));
  updateBorrowed(host, () => ({ groChanged: undefined }));
  return undefined;
}
