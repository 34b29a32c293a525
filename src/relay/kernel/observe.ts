/** Reads what the kernel holds of a relay. It is the only record: no file says what runs. Changes nothing. */
import type { Host } from '../../host/host';
import { type Filter, type Hooks, observeHooks } from '../../kernel/hooks';
import type { Link } from '../../kernel/observe';
import { query } from '../../kernel/tools';
import { type Description, LOOP } from '../plan';
import type { Row } from '../rows';
import { ask, readJsonTable } from './maps';

export const FILTER_PREFIX = 'mapce-relay-';
export const XDP_PROGRAM = 'mapce_relay_xdp';

export type Program = 'front' | 'down' | 'up' | 'send';

/** Another version of mapce may read this, so it only ever gains keys. */
export interface Summary extends Description {
  /** Of all that was loaded. The filters' names end in it. */
  readonly digest: string;
  /** Of the object. Maps carry over only within one. */
  readonly object: string;
  /** The layout of a row. Counts carry over while it stays the same. */
  readonly counters: readonly string[];
}

export interface Device extends Link {
  readonly link_index?: number;
  readonly link_netnsid?: number;
  readonly linkinfo?: { readonly info_kind?: string };
  readonly xdp?: { readonly prog?: { readonly id: number } };
  readonly gso_max_segs?: number;
}

export interface Running {
  readonly summary: Summary;
  /** Ids by name. */
  readonly maps: ReadonlyMap<string, number>;
}

export interface RelayObservation extends Hooks {
  readonly links: readonly Device[];
  /** The relay's own among `filters`. */
  readonly own: readonly Filter[];
  /** The devices with an XDP program: the running relay's, an earlier run's, or someone else's. */
  readonly xdp: ReadonlyMap<string, 'current' | 'stale' | 'foreign'>;
  readonly running?: Running | undefined;
}

interface LoadedProgram {
  readonly name?: string;
  readonly map_ids?: readonly number[];
}

export const filterName = (program: Program, digest: string): string => `${FILTER_PREFIX}${program}-${digest}`;

export function observeDevices(host: Host): Device[] {
  // Only the first listing names XDP programs, and only the second has addresses.
  const [links = [], addressed = []] = query(host, ['ip', '-details'], ['link show', 'address show']) as Device[][];
  const addresses = new Map(addressed.map(({ ifindex, addr_info }) => [ifindex, addr_info]));
  return links.map((link) => ({ ...link, addr_info: addresses.get(link.ifindex) ?? [] }));
}

/** The last stage holds every map that outlives a change. */
function observeRunning(host: Host, own: readonly Filter[]): Running | undefined {
  const id = own.find(({ device, name }) => device === LOOP && name?.startsWith(filterName('send', '')))?.programId;
  if (id === undefined) return undefined;
  const ids = ask<LoadedProgram>(host, [`prog show id ${id}`])[0]?.map_ids ?? [];
  const shown = ask<{ id: number; name: string }>(
    host,
    ids.map((each) => `map show id ${each}`),
  );
  const maps = new Map(shown.map((map) => [map.name, map.id]));
  const summary = maps.get('mapce_summary');
  return summary === undefined ? undefined : { maps, summary: readJsonTable(host, summary) as Summary };
}

export function observeRelay(host: Host): RelayObservation {
  const links = observeDevices(host);
  const hooks = observeHooks(
    host,
    links.map(({ ifname }) => ifname),
  );
  const own = hooks.filters.filter(({ name }) => name?.startsWith(FILTER_PREFIX));
  const running = observeRunning(host, own);
  const attached = links.filter(({ xdp }) => xdp);
  const programs = attached.map(({ xdp }) => xdp?.prog && ask<LoadedProgram>(host, [`prog show id ${xdp.prog.id}`])[0]);
  const xdp = attached.map(({ ifname }, at) => {
    const { name, map_ids = [] } = programs[at] ?? {};
    const age = map_ids.includes(running?.maps.get('mapce_trie') ?? 0) ? 'current' : 'stale';
    return [ifname, name === XDP_PROGRAM ? age : 'foreign'] as const;
  });
  return { ...hooks, links, own, running, xdp: new Map(xdp) };
}

export function readRowList(host: Host, { maps }: Running): Row[] {
  const id = maps.get('mapce_rows');
  return id === undefined ? [] : (readJsonTable(host, id) as Row[]);
}
