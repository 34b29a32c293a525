/** What the checks need from whatever configures the lines: the command line, or OpenWrt. */
import type { PortRange } from '../map/types';
import type { Line } from '../state/line';
import type { Finding } from './check';

/** A port that the firewall forwards or opens. */
export interface Forward {
  readonly label: string;
  readonly ports: readonly PortRange[];
}

/** Settings by their names in /etc/config/mapce. Undefined takes a setting away. */
export type Change = Readonly<Partial<Record<Setting, string>>>;
type Setting = 'offset' | 'mtu' | 'reserve' | 'legacy' | 'encap-limit' | 'metric' | 'no-default-route' | 'offload';

export interface Fault {
  readonly cause: string;
  readonly remedy: string;
}

export interface Platform {
  /** The remedy for a kernel that differs from the plan. */
  readonly reapply: string;
  /** The remedy for a router without any line. */
  readonly start: string;
  /** The remedy for a DHCPv6 server that gives no lease. */
  readonly noLease: string;
  /** Says how to make a change. */
  configure(line: Line, change: Change): string;
  /** The state of configuration files, where there are any. */
  config?(): Finding;
  /** Those that the platform knows beside nftables' DNAT rules. */
  forwards?(line: Line): readonly Forward[];
  /** Undefined unless a UPnP daemon is on. */
  upnp?(line: Line): Finding | undefined;
  /** Why a table stops a LAN device's packets to the line, in the terms in which the platform's firewall is configured. */
  zoneFault?(line: Line, lan: string, table: string): Fault | undefined;

  /** Whether the line has the default offset because the platform's DHCPv6 client reported none. */
  lacksOffset?(line: Line): boolean;
}

function flag([name, value]: [string, string | undefined]): string {
  if (value === undefined) return `without --${name}`;
  return name === 'legacy' ? 'with --legacy' : `with --${name} ${value}`;
}

export const COMMAND_LINE: Platform = {
  reapply: 'run "mapce up" again with the same arguments, or restart "mapce run"',
  start: 'run "mapce run --wan IF", or "mapce up" on a line without DHCPv6 options',
  noLease: 'check the link, that the firewall accepts UDP port 546, and that no other DHCPv6 client uses the WAN',
  configure: ({ source, sources }, change) =>
    `run "mapce ${sources || source === 'dhcpv6' ? 'run' : 'up'}" again ${Object.entries(change).map(flag).join(' and ')}`,
};
