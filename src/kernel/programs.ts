/** Loads the eBPF object with its settings, and reads its counters. */
import type { Counters } from '../datapath/counters';
import {
  COUNTERS_MAP,
  configureObject,
  countersSize,
  decodeCounters,
  encodeConfig,
  fmrEntries,
  fmrWords,
  OBJECT_FILE,
  swapEntries,
} from '../datapath/encode';
import type { CONFIG, Values } from '../datapath/layout';
import { MapceError } from '../errors';
import type { Host } from '../host/host';
import { cacheMaps } from '../plan/cache';
import { digest } from '../plan/digest';
import type { Plan } from '../plan/plan';
import { runDirectory } from '../state/directory';
import { cpuBits, newSecret } from './cache';
import { chainTreatment } from './chains';
import { findLink, type Link, type Observation } from './observe';
import { readSysctl } from './sysctl';
import { type Call, run, runTogether } from './tools';

const CHECKSUM_BYTES = 32;
/** bpftool takes five system calls for each entry. Above this, a process for each table pays off. */
const FEW_RULES = 300;

export interface Programs {
  /** Changes with the object, its settings and its tables. */
  readonly digest: string;
  readonly object: Uint8Array;
  readonly config: Values<typeof CONFIG>;
}

export function preparePrograms(host: Host, plan: Plan, links: readonly Link[]): Programs {
  const object = host.readBytes(`${host.home}/${OBJECT_FILE}`);
  if (!object) throw new MapceError(`${host.home}/${OBJECT_FILE} is missing; install mapce again`);
  const index = (name: string): number => findLink(links, name)?.ifindex ?? 0;
  const { buckets, devices } = plan.cache;
  const config = {
    ...plan.datapath,
    chains: chainTreatment(readSysctl(host, 'kernel/osrelease') ?? ''),
    map_ifindex: index(plan.device),
    peer_ifindex: index(plan.peer),
    wan_ifindex: index(plan.wan),
    buckets,
    cpu_bits: buckets && cpuBits(host),
    secret: 0n,
  };
  // The build ends the object with its checksum. QuickJS is too slow to read all of it at each renewal.
  const code = object.subarray(-CHECKSUM_BYTES);
  const swaps = [...(plan.pool?.swaps ?? [])].flat();
  const tables = [fmrWords(plan.domain.fmrs), swaps, devices.map(index)];
  return { object, config, digest: digest(code, encodeConfig(config), ...tables) };
}

/** The counters of the programs on `peer`, unless another version of mapce laid them out. */
function countersMapId(host: Host, { filters }: Observation, peer: string): number | undefined {
  const program = filters.find(({ device, programId }) => device === peer && programId)?.programId;
  if (program === undefined) return undefined;
  const shown = host.exec(['bpftool', '--json', 'prog', 'show', 'id', `${program}`]);
  const named = host.exec(['bpftool', '--json', 'map', 'show', 'name', COUNTERS_MAP]);
  // Another run may have replaced the program since it was observed.
  if (shown.status !== 0) return undefined;
  const { map_ids: ids = [] } = JSON.parse(shown.stdout) as { map_ids?: number[] };
  const listing = named.status === 0 ? named.stdout : run(host, ['bpftool', '--json', 'map', 'show']);
  const maps = [JSON.parse(listing) as { id: number; name?: string; bytes_value: number }].flat();
  return maps.find(
    ({ id, name, bytes_value }) => ids.includes(id) && name === COUNTERS_MAP && bytes_value === countersSize(),
  )?.id;
}

export function readCounters(host: Host, seen: Observation, peer: string): Counters | undefined {
  const id = countersMapId(host, seen, peer);
  if (id === undefined) return undefined;
  const [entry] = JSON.parse(run(host, ['bpftool', '--json', 'map', 'dump', 'id', `${id}`])) as {
    values: { value: string[] }[];
  }[];
  return decodeCounters((entry?.values ?? []).map(({ value }) => Uint8Array.from(value, Number)));
}

function tableCalls({ domain, pool }: Plan, maps: string): Call[] {
  const batches = new Map<string, string>();
  for (const entries of [fmrEntries(domain.fmrs), swapEntries(pool?.swaps ?? new Map())]) {
    for (const { map, key, value } of entries) {
      const batch = domain.fmrs.length > FEW_RULES ? map : '';
      const command = `map update pinned "${maps}/${map}" key ${key.join(' ')} value ${value.join(' ')}\n`;
      batches.set(batch, (batches.get(batch) ?? '') + command);
    }
  }
  return [...batches.values()].map((input) => ({ argv: ['bpftool', 'batch', 'file', '-'], input }));
}

/** Returns the arguments that put the maps in place of the object's. Each load starts with an empty cache. */
function createCacheMaps(host: Host, { cache }: Plan, pins: string): string[] {
  const maps = cacheMaps(cache);
  const commands = maps.map(
    ({ name, size, entries }) =>
      `map create "${pins}/${name}" type array key 4 value ${size} entries ${entries} name ${name}\n`,
  );
  if (maps.length > 0) run(host, ['bpftool', 'batch', 'file', '-'], commands.join(''));
  return maps.flatMap(({ name }) => ['map', 'name', name, 'pinned', `${pins}/${name}`]);
}

/** Also clears what a killed run left. */
export function removePins(host: Host): void {
  const directory = runDirectory(host);
  if (host.list(directory).includes('bpf')) {
    // Each run unmounts before it mounts, so there is at most one mount.
    host.exec(['umount', `${directory}/bpf`]);
    host.remove(`${directory}/bpf`);
  }
  host.remove(`${directory}/datapath.o`);
}

/**
 * Returns the directory in which the programs are pinned until `removePins`. The file system for pins is mounted only
 * that long: the filters keep the programs alive, and a mount would not outlast `ip netns exec` anyway.
 */
export function loadPrograms(host: Host, plan: Plan, programs: Programs, seen: Observation): string {
  const [file, pins] = [`${runDirectory(host)}/datapath.o`, `${runDirectory(host)}/bpf`];
  const counters = countersMapId(host, seen, plan.peer);
  const reuse = counters === undefined ? [] : ['map', 'name', COUNTERS_MAP, 'id', `${counters}`];
  removePins(host);
  const secret = plan.cache.buckets > 0 ? newSecret(host) : 0n;
  configureObject(programs.object, encodeConfig({ ...programs.config, secret }));
  host.writeFile(file, programs.object);
  host.makeDirectory(pins);
  run(host, ['mount', '-t', 'bpf', 'bpf', pins]);
  reuse.push(...createCacheMaps(host, plan, pins));
  const argv = ['bpftool', 'prog', 'loadall', file, `${pins}/programs`, ...reuse, 'pinmaps', `${pins}/maps`];
  const fillings: Call[] = [];
  runTogether(host, [{ argv }], () => fillings.push(...tableCalls(plan, `${pins}/maps`)));
  runTogether(host, fillings);
  return `${pins}/programs`;
}
