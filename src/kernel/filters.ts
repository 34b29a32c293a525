/** The tc filters that hold the programs. Replacing one is atomic, so no packet meets an empty hook. */
import type { Host } from '../host/host';
import { slotOf } from '../plan/names';
import type { Plan } from '../plan/plan';
import { loadBorrowed, updateBorrowed } from '../state/borrowed';
import { type Filter, type HookKind, hasEgressFilters } from './hooks';
import { type Observation, peersOf } from './observe';
import { loadPrograms, preparePrograms } from './programs';
import { harmlessHook, isQosifys, reattachQosify } from './shapers';
import { commandStep, type Step, step } from './step';
import { run, runAll } from './tools';

/** Late, so that a shaper's filter on the WAN sees the traffic first. */
const FIRST_PREF = 60000;

export type Program = 'out_fast' | 'out_slow' | 'in_fast' | 'in_slow' | 'out_cache' | 'in_learn';

/** The part of a filter's name that says which program it holds. */
export const infixOf = (program: Program): string => `-${program}-`;

interface Place {
  readonly program: Program;
  readonly device: string;
  readonly hook: Filter['hook'];
  readonly protocol: string;
  readonly pref: number;
}

/** A filter is replaced by its place, whatever it is called, so the places stay those of the first release. */
function placesOf({ peer, wan, slot, cache }: Plan): Place[] {
  const onLans = (program: Program, hook: Place['hook']): Place[] =>
    cache.devices.map((device) => ({ program, device, hook, protocol: 'ip', pref: FIRST_PREF + slot }));
  // Whatever consumes the cache's copies comes before what sends them.
  return [
    ...onLans('in_learn', 'egress'),
    { program: 'in_slow', device: peer, hook: 'egress', protocol: 'ipv6', pref: 1 },
    { program: 'in_fast', device: wan, hook: 'ingress', protocol: 'ipv6', pref: FIRST_PREF + slot },
    { program: 'out_slow', device: peer, hook: 'ingress', protocol: 'all', pref: 2 },
    { program: 'out_fast', device: peer, hook: 'ingress', protocol: 'ip', pref: 1 },
    ...onLans('out_cache', 'ingress'),
  ];
}

const isForeign = ({ name = '' }: Filter): boolean => slotOf(name) === undefined;

/** Whether the WAN's qdisc is one that mapce added, is in a shaper's way, and can go without a loss to anyone. */
function isInTheWay(host: Host, wan: string, seen: Observation, harmless: HookKind | undefined): boolean {
  const kind = seen.hooks.get(wan);
  if (kind === undefined || kind === harmless || !loadBorrowed(host).qdiscs.includes(wan)) return false;
  const others = seen.filters.filter((filter) => filter.device === wan && isForeign(filter));
  return kind === 'ingress' ? others.every(isQosifys) : others.length === 0 && !hasEgressFilters(host, wan);
}

function noteBorrowed(host: Host, wan: string, isOurs: boolean): void {
  updateBorrowed(host, ({ qdiscs }) => ({
    qdiscs: [...qdiscs.filter((device) => device !== wan), ...(isOurs ? [wan] : [])],
  }));
}

function makeWayStep(host: Host, wan: string, kind: HookKind, harmless: HookKind | undefined): Step {
  return step('programs', `remove the ${kind} qdisc of ${wan}, to make way for a shaper`, () => {
    runAll(host, 'tc', [
      ['qdisc', 'delete', 'dev', wan, kind],
      ...(harmless ? [['qdisc', 'replace', 'dev', wan, harmless]] : []),
    ]);
    noteBorrowed(host, wan, harmless !== undefined);
    if (kind === 'ingress') reattachQosify(host);
  });
}

/** `replace` keeps a qdisc that is there, and SQM may have added or removed its own since the WAN was observed. */
function hookCommands({ peer, wan, cache }: Plan, { hooks }: Observation, wanHook: HookKind | undefined): string[][] {
  return [
    ...(hooks.get(peer) === 'ingress' ? [['qdisc', 'delete', 'dev', peer, 'ingress']] : []),
    ...(hooks.get(peer) === 'clsact' ? [] : [['qdisc', 'add', 'dev', peer, 'clsact']]),
    ...(wanHook ? [['qdisc', 'replace', 'dev', wan, wanHook]] : []),
    ...cache.devices.map((device) => ['qdisc', 'replace', 'dev', device, 'clsact']),
  ];
}

export function programSteps(host: Host, plan: Plan, seen: Observation): Step[] {
  const programs = preparePrograms(host, plan, seen.links);
  // tc shows the name of the pin that a filter came from, which lets the kernel itself say what is loaded.
  const label = ({ program }: Place): string => `mapce${plan.slot}${infixOf(program)}${programs.digest}`;
  const isHeld = (place: Place): boolean =>
    seen.filters.some(
      ({ device, hook, name }) => device === place.device && hook === place.hook && name === label(place),
    );
  const [present, harmless] = [seen.hooks.get(plan.wan), harmlessHook(host)];
  const clearing =
    present && isInTheWay(host, plan.wan, seen, harmless) ? [makeWayStep(host, plan.wan, present, harmless)] : [];
  const wanHook = present && clearing.length === 0 ? present : harmless;
  const places = placesOf(plan).filter(({ device }) => wanHook || device !== plan.wan);
  if (clearing.length === 0 && places.every(isHeld)) return [];

  const attach = (pins: string): void => {
    if (wanHook && !present) noteBorrowed(host, plan.wan, true);
    for (const device of plan.cache.devices) if (!seen.hooks.has(device)) noteBorrowed(host, device, true);
    const filters = places.map((place) => {
      const pin = `${pins}/${label(place)}`;
      if (!host.exists(pin)) host.rename(`${pins}/mapce_${place.program}`, pin);
      const where = ['dev', place.device, place.hook, 'pref', `${place.pref}`, 'handle', '1'];
      return ['filter', 'replace', ...where, 'protocol', place.protocol, 'bpf', 'da', 'pinned', pin];
    });
    runAll(host, 'tc', [...hookCommands(plan, seen, wanHook), ...filters]);
  };
  const devices = [plan.peer, ...(wanHook ? [plan.wan] : []), ...plan.cache.devices];
  const action = `load the eBPF programs on ${devices.join(' and ')}`;
  return [...clearing, step('programs', action, () => attach(loadPrograms(host, plan, programs, seen)))];
}

const isCaches = ({ name = '' }: Filter): boolean =>
  name.includes(infixOf('out_cache')) || name.includes(infixOf('in_learn'));

/**
 * Removes the filters of domains that are gone, and those of `slot` that `plan` has no place for. `early` are the
 * cache's, which must not outlive the programs that they work with.
 */
export function strayFilterSteps(
  host: Host,
  seen: Observation,
  slot: number | undefined,
  plan?: Plan,
): { early: Step[]; late: Step[] } {
  const peers = peersOf(seen.links);
  const kept = plan ? [plan.wan, ...plan.cache.devices] : [];
  const isStray = (filter: Filter): boolean => {
    const { device, name = '' } = filter;
    const owner = slotOf(name);
    if (owner === undefined || slotOf(device) !== undefined) return false;
    if (owner !== slot) return !peers.has(owner);
    return isCaches(filter) ? !plan?.cache.devices.includes(device) : device !== plan?.wan;
  };
  const removal = ({ device, hook, pref }: Filter): Step => {
    const argv = ['tc', 'filter', 'delete', 'dev', device, hook, 'pref', `${pref}`];
    return commandStep(host, 'programs', `remove the filter on ${device}${hook === 'egress' ? "'s egress" : ''}`, argv);
  };
  const strays = seen.filters.filter(isStray);
  // One place cannot hold two protocols, so a device that changes its role is cleared first too.
  const isEarly = (filter: Filter): boolean => isCaches(filter) || kept.includes(filter.device);
  const isIdle = (device: string): boolean =>
    !kept.includes(device) && seen.filters.every((filter) => filter.device !== device || isStray(filter));
  const returns = loadBorrowed(host)
    .qdiscs.filter(isIdle)
    .map((device) => {
      const kind = seen.hooks.get(device);
      return step('programs', `remove the ${kind ?? 'ingress'} qdisc of ${device}`, () => {
        if (kind === 'ingress' || (kind && !hasEgressFilters(host, device)))
          run(host, ['tc', 'qdisc', 'delete', 'dev', device, kind]);
        noteBorrowed(host, device, false);
      });
    });
  return {
    early: strays.filter(isEarly).map(removal),
    late: [...strays.filter((filter) => !isEarly(filter)).map(removal), ...returns],
  };
}
