/** The only code of the relay that changes the kernel. It is safe to run at any time: twice, at once, or after a crash. */
import { faultOf, MapceError } from '../../errors';
import type { Host } from '../../host/host';
import { removePins } from '../../kernel/programs';
import type { Outcome } from '../../kernel/reconcile';
import { applySteps, type Step } from '../../kernel/step';
import { requireRoot } from '../../kernel/tools';
import { withLock } from '../../state/lock';
import type { SortedRules } from '../order';
import { type Description, planRelay, type RelayPlan, type RelaySettings } from '../plan';
import { creationSteps, deviceSteps, forwardingSteps, hasDevices, removalSteps } from './devices';
import { attachFilters, missingFilters, strayFilterSteps } from './filters';
import { loadPrograms, preparePrograms } from './load';
import { observeDevices, observeRelay, type RelayObservation, XDP_PROGRAM } from './observe';
import { attachXdp, detachSteps, isVeth, wantsXdp } from './xdp';

/** All but creating the loop device, whose index the programs need. */
function stepsToPlan(
  host: Host,
  sorted: SortedRules,
  settings: RelaySettings,
  plan: RelayPlan,
  seen: RelayObservation,
): Step[] {
  const names = [...new Set([settings.access, settings.uplink])];
  const devices = seen.links.filter(({ ifname }) => names.includes(ifname));
  const withXdp = wantsXdp(host, devices, seen, settings.xdp) ? names : [];
  const programs = preparePrograms(host, sorted, plan, seen.links, devices.some(isVeth));
  const { digest } = programs.summary;
  const isLoaded =
    missingFilters(seen, names, digest).length === 0 && withXdp.every((name) => seen.xdp.get(name) === 'current');
  const loading: Step = {
    part: 'programs',
    action: `load the eBPF programs and the rules on ${names.join(' and ')}`,
    apply() {
      const pins = loadPrograms(host, sorted, plan, programs, seen.running);
      const refusal = attachXdp(host, withXdp, `${pins}/${XDP_PROGRAM}`);
      if (refusal && settings.xdp) throw new MapceError(`${refusal}; leave out --xdp on`);
      attachFilters(host, seen, names, pins, digest);
      return refusal && `${refusal}, so tc does all the work; --xdp off spares the attempt`;
    },
  };
  return [
    ...deviceSteps(host, seen.links),
    ...forwardingSteps(host),
    ...(isLoaded ? [] : [loading]),
    ...detachSteps(host, seen, withXdp),
    ...strayFilterSteps(host, seen, names),
  ];
}

function stepsToNothing(host: Host): Step[] {
  const seen = observeRelay(host);
  return [...detachSteps(host, seen, []), ...strayFilterSteps(host, seen, []), ...removalSteps(host, seen.links)];
}

function carryOut(host: Host, steps: readonly Step[]): Outcome {
  try {
    return { warnings: applySteps(host, steps), changes: steps.map(({ action }) => action) };
  } finally {
    removePins(host);
  }
}

export interface RelayOutcome extends Outcome {
  readonly description: Description;
}

/** Makes the kernel relay by these rules. With `dryRun` it only says what it would do. */
export function reconcileRelay(
  host: Host,
  sorted: SortedRules,
  settings: RelaySettings,
  dryRun: boolean,
): RelayOutcome {
  requireRoot(host);
  return withLock(host, () => {
    const before = observeRelay(host);
    const plan = planRelay(sorted, settings, before.links);
    const creation = creationSteps(host, before.links);
    const actions = (steps: readonly Step[]): string[] => steps.map(({ action }) => action);
    const outcome = ({ changes, warnings }: Outcome): RelayOutcome => ({
      description: plan.description,
      changes: [...actions(creation), ...changes],
      warnings: [...plan.warnings, ...warnings],
    });
    if (dryRun) return outcome({ changes: actions(stepsToPlan(host, sorted, settings, plan, before)), warnings: [] });
    try {
      applySteps(host, creation);
      const seen = creation.length > 0 ? { ...before, links: observeDevices(host) } : before;
      return outcome(carryOut(host, stepsToPlan(host, sorted, settings, plan, seen)));
    } catch (error) {
      // A relay that was not there before does not stay half made. One that was keeps running as far as it can.
      try {
        if (!hasDevices(before.links)) carryOut(host, stepsToNothing(host));
      } catch (second) {
        faultOf(second);
      }
      throw error;
    }
  });
}

export function removeRelay(host: Host): Outcome {
  requireRoot(host);
  return withLock(host, () => carryOut(host, stepsToNothing(host)));
}
