/** netifd's interfaces, and the calls of a protocol handler. */
import type { Host } from '../../host/host';
import { parsePrefix6 } from '../../map/address';
import type { Settings } from '../../plan/settings';
import type { Holding, Holdings } from '../lines/prefixes';
import { ubus } from '../tools';

interface Address {
  readonly address: string;
  readonly mask: number;
  /** Absent when the lifetime has no end. */
  readonly preferred?: number;
  readonly valid?: number;
}

interface Route {
  readonly target: string;
  readonly mask: number;
}

/** An entry of `ubus call network.interface dump`. */
export interface Interface {
  readonly interface: string;
  readonly proto?: string;
  readonly up: boolean;
  readonly pending: boolean;
  readonly dynamic: boolean;
  /** In seconds. */
  readonly uptime?: number;
  readonly 'dns-server'?: readonly string[];
  readonly device?: string;
  readonly l3_device?: string;
  readonly 'ipv4-address'?: readonly Address[];
  readonly 'ipv6-prefix'?: readonly Address[];
  readonly 'ipv6-address'?: readonly Address[];
  readonly ip4table?: number;
  readonly route?: readonly Route[];
  /** Holds the default route of an interface with `defaultroute 0`. */
  readonly inactive?: { readonly route?: readonly Route[] };
  readonly data?: { readonly zone?: string; readonly mapce?: object };
}

export const PROTOCOL = 'map';

/** The option that marks the interfaces that mapce adds by itself. */
export const AUTOMATIC = 'mapce_automatic';

/** Undefined while netifd is not running. */
export function readInterfaces(host: Host): readonly Interface[] | undefined {
  return ubus<{ interface: Interface[] }>(host, 'network.interface', 'dump')?.interface;
}

/** Between its setup and its teardown. */
export function isActive(entry: Interface | undefined): boolean {
  return entry?.proto === PROTOCOL && (entry.up || entry.pending);
}

export function deviceOf(entry: Interface | undefined): string {
  return entry?.l3_device ?? entry?.device ?? '';
}

export function hasDefaultRoute6(entry: Interface): boolean {
  return entry.route?.some(({ target, mask }) => target === '::' && mask === 0) ?? false;
}

export function holdingsOf(entry: Interface | undefined): Holdings {
  const holding = ({ address, mask, preferred }: Address): Holding => ({
    prefix: parsePrefix6(`${address}/${mask}`),
    deprecated: preferred === 0,
  });
  const held = (list: readonly Address[] = []) => list.filter(({ valid }) => valid !== 0).map(holding);
  return { delegated: held(entry?.['ipv6-prefix']), addresses: held(entry?.['ipv6-address']) };
}

/** netifd cannot change a dynamic interface's options in place, so it gets only those that an update cannot carry. */
export function addInterface(host: Host, name: string, { defaultRoute, table }: Settings): void {
  const routing = { ...(!defaultRoute && { defaultroute: false }), ...(table && { ip4table: `${table}` }) };
  ubus(host, 'network', 'add_dynamic', { name, proto: PROTOCOL, [AUTOMATIC]: true, ...routing });
}

/** Whether the interface was added with other options, and so has to be made anew. */
export function isOutdated(entry: Interface | undefined, { defaultRoute, table }: Settings): boolean {
  if (!entry?.up) return false;
  const withheld = entry.inactive?.route?.some(({ mask }) => mask === 0) ?? false;
  return (entry.ip4table ?? 0) >>> 0 !== (table ?? 0) || withheld === defaultRoute;
}

/** netifd forgets a dynamic interface once it is down. */
export function takeDown(host: Host, name: string): void {
  ubus(host, 'network.interface', 'down', { interface: name });
}

/** Makes the interface's handler run again. */
export function renew(host: Host, name: string): void {
  ubus(host, 'network.interface', 'renew', { interface: name });
}

export function notify(host: Host, name: string, action: 0 | 3, message: object): void {
  ubus(host, 'network.interface', 'notify_proto', { interface: name, action, ...message });
}

/** The interface goes back to waiting, from where a later event can bring it up. */
export function reportFailure(host: Host, name: string, code: string, message: string): void {
  notify(host, name, 0, { 'link-up': false });
  notify(host, name, 3, { error: [code, message] });
}
