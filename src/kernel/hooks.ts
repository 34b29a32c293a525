/** Reads the ingress and clsact qdiscs, and the filters on them. */
import type { Host } from '../host/host';
import { slotOf } from '../plan/names';
import { batchText, query } from './tools';

interface Place {
  readonly device: string;
  readonly hook: 'ingress' | 'egress';
}

export interface Filter extends Place {
  readonly pref: number;
  /** Those of an eBPF filter. Ours is named after its slot, its job and the digest of what it was loaded with. */
  readonly name?: string;
  readonly programId?: number;
}

export type HookKind = 'ingress' | 'clsact';

export interface Hooks {
  /** The kind of qdisc of each device that can hold filters. */
  readonly hooks: ReadonlyMap<string, HookKind>;
  readonly filters: readonly Filter[];
}

interface RawFilter {
  readonly pref: number;
  readonly options?: { readonly bpf_name?: string; readonly prog?: { readonly id: number } };
}

const QDISCS = 'qdisc show ingress';
const showFilters = ({ device, hook }: Place): string[] => ['filter', 'show', 'dev', device, hook];

function parseFilters(text: string): RawFilter[] {
  try {
    return JSON.parse(text || '[]') as RawFilter[];
  } catch {
    // Some actions print text into the JSON. Such filters are not ours, but they are in use.
    const found = text.matchAll(/"pref":(\d+),[^{}]*"options":\{(?:[^{}]*"bpf_name":"([^"]*)")?/g);
    const salvaged = [...found].map(([, pref, name]) => ({ pref: Number(pref), options: { bpf_name: name } }));
    return salvaged.length > 0 ? salvaged : [{ pref: 0, options: {} }];
  }
}

/**
 * The qdiscs and then each place's filters, a line each, from one process. There is no such answer if a device has an
 * odd name or vanishes meanwhile, or if an action prints lines of its own.
 */
function askAtOnce(host: Host, places: readonly Place[]): string[] {
  const text = batchText(places.map(showFilters));
  if (text === undefined) return [];
  const { status, stdout } = host.exec(['tc', '-json', '-batch', '-'], `${QDISCS}\n${text}`);
  const lines = stdout.trimEnd().split('\n');
  return status === 0 && lines.length === places.length + 1 ? lines : [];
}

/** Of other devices' egress filters, `observeHooks` keeps only mapce's own. */
export function hasEgressFilters(host: Host, device: string): boolean {
  return host.exec(['tc', ...showFilters({ device, hook: 'egress' })]).stdout.trim() !== '';
}

export function observeHooks(host: Host, devices: readonly string[]): Hooks {
  const places = devices.flatMap((device): Place[] => [
    { device, hook: 'ingress' },
    { device, hook: 'egress' },
  ]);
  const [listing, ...answers] = askAtOnce(host, places);
  const qdiscs = (listing ? JSON.parse(listing) : query(host, ['tc'], [QDISCS])[0]) as { kind: string; dev: string }[];
  const hooks = new Map(
    qdiscs.filter(({ kind }) => /^(ingress|clsact)$/.test(kind)).map(({ dev, kind }) => [dev, kind as HookKind]),
  );
  const filters = places.flatMap((place, index) => {
    const kind = hooks.get(place.device);
    if (kind !== 'clsact' && kind !== place.hook) return [];
    return parseFilters(answers[index] ?? host.exec(['tc', '-json', ...showFilters(place)]).stdout)
      .filter(({ options }) => options)
      .map(({ pref, options }) => ({
        ...place,
        pref,
        name: options?.bpf_name?.split(':')[0],
        programId: options?.prog?.id,
      }));
  });
  const matters = ({ device, hook, name = '' }: Filter): boolean =>
    hook === 'ingress' || (slotOf(device) ?? slotOf(name)) !== undefined;
  return { hooks, filters: filters.filter(matters) };
}
