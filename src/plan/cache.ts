/** The flow cache of one domain. */
import { CONSTANTS } from '../datapath/layout';
import { MapceError } from '../errors';
import { parseDeviceName } from './names';

/** The default takes just under 2 MB. The programs number the flows in 16 bits. */
export const CACHE_FLOWS = { least: 4, most: 65536, default: 20000 };
const MOST_DEVICES = 64;

export interface Cache {
  /** The LAN devices that it serves. With none it is off. */
  readonly devices: readonly string[];
  readonly buckets: number;
  /** Why it does not serve the others that were asked for, each with its remedy. */
  readonly obstacles: readonly string[];
}

export const NO_CACHE: Cache = { devices: [], buckets: 0, obstacles: [] };

export function planCache(
  devices: readonly string[],
  obstacles: readonly string[],
  flows = CACHE_FLOWS.default,
): Cache {
  return { devices, obstacles, buckets: devices.length > 0 ? Math.ceil(flows / CONSTANTS.CACHE_WAYS) : 0 };
}

/** The maps that grow when the cache is on. */
export function cacheMaps({ buckets }: Cache): { name: string; size: number; entries: number }[] {
  if (buckets === 0) return [];
  return [
    { name: 'mapce_flows', size: CONSTANTS.CACHE_BUCKET_SIZE, entries: buckets },
    { name: 'mapce_tickets', size: CONSTANTS.CACHE_TICKET_SIZE, entries: CONSTANTS.CACHE_TICKETS },
  ];
}

export function parseDeviceNames(text: string): string[] {
  const names = [
    ...new Set(
      text
        .split(/[\s,]+/)
        .filter(Boolean)
        .map(parseDeviceName),
    ),
  ];
  if (names.length > 0 && names.length <= MOST_DEVICES) return names;
  throw new MapceError(`give from 1 to ${MOST_DEVICES} LAN devices, such as br-lan or eth1,eth2`);
}

/**
 * eBPF cannot see conntrack. These rules mark the packets of flows that a helper such as FTP's has to read, or that the
 * owner has marked there, and the programs take the mark off again.
 */
export function refusalRules(device: string, lans: readonly string[]): string[] {
  if (lans.length === 0) return [];
  const HELPER_OR_SHIFTED = '0x2040';
  const ways = [`oifname "${device}"`, `iifname "${device}" oifname { "${lans.join('", "')}" }`];
  return [`ct status & ${HELPER_OR_SHIFTED} != 0`, 'ct mark != 0'].flatMap((match) =>
    ways.map((way) => `${match} ${way} meta mark 0 meta mark set ${CONSTANTS.CACHE_REFUSAL}`),
  );
}
