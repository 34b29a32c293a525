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

export type Program = 'out_fast' | 'out_slow' | 'in_fast' | 'in_slow';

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
function placesOf({ peer, wan, slot }: Plan): Place[] {
  return [
    { program: 'in_slow', device: peer, hook: 'egress', protocol: 'ipv6', pref: 1 },
    { program: 'in_fast', device: wan, hook: 'ingress', protocol: 'ipv6', pref: FIRST_PREF + slot },
    { program: 'out_slow', device: peer, hook: 'ingress', protocol: 'all', pref: 2 },
    { program: 'out_fast', device: peer, hook: 'ingress', protocol: 'ip', pref: 1 },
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
function hookCommands({ peer, wan }: Plan, { hooks }: Observation, wanHook: HookKind | undefined): string[][] {
  return [
    ...(hooks.get(peer) === 'ingress' ? [['qdisc', 'delete', 'dev', peer, 'ingress']] : []),
    ...(hooks.get(peer) === 'clsact' ? [] : [['qdisc', 'add', 'dev', peer, 'clsact']]),
    ...(wanHook ? [['qdisc', 'replace', 'dev', wan, wanHook]] : []),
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
    const filters = places.map((place) => {
      const pin = `${pins}/${label(place)}`;
      host.rename(`${pins}/mapce_${place.program}`, pin);
      const where = ['dev', place.device, place.hook, 'pref', `${place.pref}`, 'handle', '1'];
      return ['filter', 'replace', ...where, 'protocol', place.protocol, 'bpf', 'da', 'pinned', pin];
    });
    runAll(host, 'tc', [...hookCommands(plan, seen, wanHook), ...filters]);
  };
  const action = `load the eBPF programs on ${plan.peer}${wanHook ? ` and ${plan.wan}` : ''}`;
  return [...clearing, step('programs', action, () => attach(loadPrograms(host, plan, programs, seen)))];
}

/** Removes the WAN filters of domains that are gone, and of `slot` from every device but `keep`. */
export function strayFilterSteps(host: Host, seen: Observation, slot: number | undefined, keep?: string): Step[] {
  const peers = peersOf(seen.links);
  const isStray = ({ device, name = '' }: Filter): boolean => {
    const owner = slotOf(name);
    if (owner === undefined || slotOf(device) !== undefined) return false;
    return owner === slot ? device !== keep : !peers.has(owner);
  };
  const removals = seen.filters.filter(isStray).map(({ device, pref }) => {
    const argv = ['tc', 'filter', 'delete', 'dev', device, 'ingress', 'pref', `${pref}`];
    return commandStep(host, 'programs', `remove the filter on ${device}`, argv);
  });
  const isIdle = (wan: string): boolean =>
    wan !== keep && seen.filters.every((filter) => filter.device !== wan || isStray(filter));
  const returns = loadBorrowed(host)
    .qdiscs.filter(isIdle)
    .map((wan) =>
      step('programs', `remove the ingress qdisc of ${wan}`, () => {
        const kind = seen.hooks.get(wan);
        if (kind === 'ingress' || (kind && !hasEgressFilters(host, wan)))
          run(host, ['tc', 'qdisc', 'delete', 'dev', wan, kind]);
        noteBorrowed(host, wan, false);
      }),
    );
  return [...removals, ...returns];
}
