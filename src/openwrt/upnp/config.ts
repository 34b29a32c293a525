/** What the owner's /etc/config/upnpd says, read as miniupnpd's init script reads it. */

import { faultOf } from '../../errors';
import type { Host } from '../../host/host';
import type { PortRange } from '../../map/types';
import { type Options, readUci, type Section } from '../uci/read';

export const INIT_SCRIPT = '/etc/init.d/miniupnpd';

/** One `perm_rule`. The first that matches a request decides it, and a request that none matches is granted. */
export interface Permission {
  readonly allows: boolean;
  readonly ports: PortRange;
  /** Whether it matches every host, and every port of theirs. */
  readonly general: boolean;
}

export interface UpnpConfig {
  readonly externalInterface?: string | undefined;
  readonly externalZone?: string | undefined;
  /** A miniupnpd.conf of the owner's, which takes the place of all other options. */
  readonly file?: string | undefined;
  readonly httpPort: number;
  readonly leaseFile?: string | undefined;
  readonly permissions: readonly Permission[];
}

const ALL_PORTS = '0-65535';

const textOf = (options: Options, key: string): string | undefined => options[key]?.join(' ') || undefined;

function rangeOf(text = ALL_PORTS): PortRange | undefined {
  const [, low, high = low] = /^(\d+)(?:[-:](\d+))?$/.exec(text) ?? [];
  return low ? [Number(low), Number(high)] : undefined;
}

function permissionOf({ options }: Section): Permission[] {
  const ports = rangeOf(textOf(options, 'ext_ports'));
  const [low = 0, high = 0] = rangeOf(textOf(options, 'int_ports')) ?? [];
  const general = (textOf(options, 'int_addr') ?? '/0').endsWith('/0') && low <= 1 && high === 65535;
  return ports ? [{ allows: textOf(options, 'action') === 'allow', ports, general }] : [];
}

/** Undefined if miniupnpd is off. */
export function upnpConfigOf(sections: readonly Section[]): UpnpConfig | undefined {
  const options = sections.find(({ type, name }) => type === 'upnpd' && name === 'config')?.options;
  if (!options || /^(0|no|off|false|disabled)$/.test(textOf(options, 'enabled') ?? '')) return undefined;
  return {
    externalInterface: textOf(options, 'external_iface'),
    externalZone: textOf(options, 'external_zone'),
    file: textOf(options, 'config_file'),
    httpPort: rangeOf(textOf(options, 'port') ?? '5000')?.[0] ?? 0,
    leaseFile: textOf(options, 'upnp_lease_file'),
    permissions: sections.filter(({ type }) => type === 'perm_rule').flatMap(permissionOf),
  };
}

/** Undefined unless miniupnpd is installed and on. */
export function readUpnp(host: Host): UpnpConfig | undefined {
  if (!host.exists(INIT_SCRIPT)) return undefined;
  try {
    return upnpConfigOf(readUci(host, 'upnpd'));
  } catch (error) {
    // miniupnpd does not start with such a file.
    faultOf(error);
    return undefined;
  }
}
