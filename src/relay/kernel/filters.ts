/** The tc filters that hold the programs. Replacing one is atomic, and each program works beside the others' old ones. */
import type { Host } from '../../host/host';
import { hasEgressFilters } from '../../kernel/hooks';
import { commandStep, type Step, step } from '../../kernel/step';
import { run, runAll } from '../../kernel/tools';
import { loadBorrowed, updateBorrowed } from '../../state/borrowed';
import { LOOP } from '../plan';
import { filterName, type Program, type RelayObservation } from './observe';

/** Late, so that the operator's own filters see the traffic first. */
const FRONT_PREF = 59000;

interface Place {
  readonly program: Program;
  readonly device: string;
  readonly pref: number;
}

/** The slow path comes first, so that it is there for the first packet that a front hands to it. */
function placesOf(devices: readonly string[]): Place[] {
  return [
    { program: 'send', device: LOOP, pref: 3 },
    { program: 'up', device: LOOP, pref: 2 },
    { program: 'down', device: LOOP, pref: 1 },
    ...devices.map((device) => ({ program: 'front', device, pref: FRONT_PREF }) as const),
  ];
}

/** The places that do not hold their program, with this digest or without one with any. */
export function missingFilters({ own }: RelayObservation, devices: readonly string[], digest = ''): Place[] {
  return placesOf(devices).filter(
    ({ program, device }) =>
      !own.some((filter) => filter.device === device && filter.name?.startsWith(filterName(program, digest))),
  );
}

export function attachFilters(
  host: Host,
  seen: RelayObservation,
  devices: readonly string[],
  pins: string,
  digest: string,
): void {
  const bare = [LOOP, ...devices].filter((device) => !seen.hooks.has(device));
  updateBorrowed(host, ({ qdiscs }) => ({
    qdiscs: [...new Set([...qdiscs, ...bare.filter((device) => device !== LOOP)])],
  }));
  // tc shows the name of the pin that a filter came from, which lets the kernel itself say what is loaded.
  const pinOf = (program: Program): string => `${pins}/${filterName(program, digest)}`;
  const places = placesOf(devices);
  for (const program of new Set(places.map((place) => place.program)))
    host.rename(`${pins}/mapce_${program}`, pinOf(program));
  runAll(host, 'tc', [
    ...bare.map((device) => ['qdisc', 'replace', 'dev', device, 'clsact']),
    ...places.map(({ program, device, pref }) => [
      ...`filter replace dev ${device} ingress pref ${pref} handle 1 protocol all bpf da pinned`.split(' '),
      pinOf(program),
    ]),
  ]);
}

/** Removes the fronts from all devices but `keep`, and the qdiscs that were added for them and hold nothing else. */
export function strayFilterSteps(host: Host, seen: RelayObservation, keep: readonly string[]): Step[] {
  const strays = seen.own.filter(({ device }) => device !== LOOP && !keep.includes(device));
  const removals = strays.map(({ device, pref }) => {
    const argv = ['tc', 'filter', 'delete', 'dev', device, 'ingress', 'pref', `${pref}`];
    return commandStep(host, 'programs', `remove the filter on ${device}`, argv);
  });
  const isIdle = (device: string): boolean =>
    !keep.includes(device) && seen.filters.every((filter) => filter.device !== device || strays.includes(filter));
  const returns = loadBorrowed(host)
    .qdiscs.filter(isIdle)
    .map((device) =>
      step('programs', `remove the ingress qdisc of ${device}`, () => {
        const kind = seen.hooks.get(device);
        if (kind === 'ingress' || (kind && !hasEgressFilters(host, device)))
          run(host, ['tc', 'qdisc', 'delete', 'dev', device, kind]);
        updateBorrowed(host, ({ qdiscs }) => ({ qdiscs: qdiscs.filter((each) => each !== device) }));
      }),
    );
  return [...removals, ...returns];
}
