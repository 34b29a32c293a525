/** What `doctor --json` prints. It imports nothing, so the LuCI page can use it. */

export type CheckStatus = 'pass' | 'warn' | 'fail' | 'skip';

export const TITLES = {
  tools: 'Tools',
  kernel: 'Kernel',
  config: 'Configuration',
  state: 'Stored lines',
  lease: 'Lease',
  options: 'Source',
  rule: 'Rule',
  subnet: 'Subnet bits',
  forwards: 'Port forwards',
  upnp: 'UPnP',
  'ipv6-route': 'IPv6 route',
  device: 'Device',
  mtu: 'MTU',
  forwarding: 'IPv4 forwarding',
  'ipv6-forwarding': 'IPv6 forwarding',
  routes: 'Routes',
  firewall: 'Firewall',
  ruleset: 'Ruleset',
  nat: 'NAT rules',
  timeouts: 'NAT timeouts',
  pool: 'Port pool',
  programs: 'Programs',
  cache: 'Flow cache',
  traffic: 'Traffic',
  drops: 'Drops',
  probe: 'Probe',
} as const;

export type CheckId = keyof typeof TITLES;

export interface Finding {
  readonly status: CheckStatus;
  /** What was found; for a fault, its cause. */
  readonly message: string;
  /** What to do about it. Every `warn` and `fail` has one. */
  readonly remedy?: string;
}

export interface Check extends Finding {
  /** Unique within its domain. */
  readonly id: CheckId;
  /** The domain's name, as in `status`. Checks of the whole router have none. */
  readonly domain?: string;
  /** A check of the same domain. If that one fails or is skipped, this one is skipped. */
  readonly parent?: CheckId;
}

export interface Diagnosis {
  /** Depth first: each check is followed by its children. */
  readonly checks: readonly Check[];
}
