/** The only code that changes the kernel. It is safe to run at any time: twice, at once, or after a crash. */

import { faultOf, MapceError } from '../errors';
import type { Host } from '../host/host';
import type { Domain } from '../map/types';
import { makePlan, mtuConflict, type Plan } from '../plan/plan';
import { leaseRoutes } from '../plan/routes';
import type { Line } from '../state/line';
import { withLock } from '../state/lock';
import { forgetLine, lineNames, linePath, loadLine, storeLine } from '../state/store';
import { chooseCache } from './cache';
import { chooseSlot, createDevices, creationSteps, heldSlot } from './device';
import { stepsToNothing, stepsToPlan } from './differences';
import { keepGro } from './gro';
import { namesWithTables } from './nftables';
import { describeWan, type Observation, observe, observeLinks, peersOf } from './observe';
import { removePins } from './programs';
import { applySteps, type Step } from './step';
import { requireRoot, requireTools } from './tools';

export interface Outcome {
  /** What was done, in the imperative. Empty if the kernel already matched. */
  readonly changes: string[];
  readonly warnings: string[];
  /** Whether the line's flow cache is on. */
  cached?: boolean;
  /** As planned: behind the provider's NAT, its IPv4 address depends on the slot. */
  domain?: Domain;
}

export interface Options {
  /** Refuses an MTU that does not fit, where a line that must stay up would lower it and warn. */
  readonly strict?: boolean;
  /** Leaves the stored line as it is, so that the next reconcile goes back to that. */
  readonly transient?: boolean;
}

function planFor(host: Host, line: Line, domain: Domain, seen: Observation, { strict }: Options): Plan {
  const wan = describeWan(host, seen, line.wan, domain);
  const conflict = strict && mtuConflict(domain, line.settings, wan);
  if (conflict) throw new MapceError(conflict);
  const slot = chooseSlot(seen.links, line.name);
  const plan = makePlan(line.name, domain, line.settings, wan, slot, chooseCache(line, seen, slot, strict));
  const [mine] = plan.routes;
  const rival = seen.routes.find(
    (route) => route.ours && route.destination === mine?.destination && route.device !== plan.peer,
  );
  if (rival?.device) {
    throw new MapceError(
      `the domain on ${rival.device} already has this MAP address; each domain needs its own prefix`,
    );
  }
  return plan;
}

/** What `reconcile` would do. Only reads. */
export function inspect(
  host: Host,
  line: Line,
  options: Options = {},
  seen = observe(host),
): { plan?: Plan; steps: Step[] } {
  if (!line.domain) return { steps: stepsToNothing(host, line.name, seen, leaseRoutes(line.settings)) };
  const plan = planFor(host, line, line.domain, seen, options);
  const rest = stepsToPlan(host, line, plan, seen, loadLine(host, line.name));
  return { plan, steps: [...creationSteps(host, plan, seen.links), ...rest] };
}

function carryOut(host: Host, steps: readonly Step[], outcome: Outcome): void {
  outcome.warnings.push(...applySteps(host, steps));
  outcome.changes.push(...steps.map(({ action }) => action));
}

function settleGro(host: Host, { links }: Observation, now: { name: string; line?: Line }, outcome: Outcome): Outcome {
  const warning = keepGro(host, links, now, (steps) => carryOut(host, steps, outcome));
  if (warning) outcome.warnings.push(warning);
  return outcome;
}

function applyPlan(
  host: Host,
  line: Line,
  plan: Plan,
  before: Observation,
  previous: Line | undefined,
  outcome: Outcome,
): void {
  if (!previous && lineNames(host).includes(line.name)) {
    outcome.warnings.push(`${linePath(host, line.name)} was damaged, and is written anew`);
  }
  const devices = creationSteps(host, plan, before.links);
  if (devices.length > 0) requireTools(host);
  const seen = devices.length > 0 ? { ...before, links: createDevices(host, plan) } : before;
  outcome.changes.push(...devices.map(({ action }) => action));
  const steps = stepsToPlan(host, line, plan, seen, previous);
  if (steps.length > 0 && devices.length === 0) requireTools(host);
  try {
    carryOut(host, steps, outcome);
  } finally {
    // Last, so that the first packet does not wait for it.
    removePins(host);
  }
}

/** Tidying up after a failure must not hide the failure. */
function quietly(action: () => void): void {
  try {
    action();
  } catch (error) {
    faultOf(error);
  }
}

function applyLine(host: Host, line: Line, options: Options): Outcome {
  const seen = observe(host);
  const outcome: Outcome = { changes: [], warnings: [] };
  if (!line.domain) {
    storeLine(host, line, () =>
      carryOut(host, stepsToNothing(host, line.name, seen, leaseRoutes(line.settings)), outcome),
    );
    return settleGro(host, seen, { name: line.name }, outcome);
  }
  const plan = planFor(host, line, line.domain, seen, options);
  outcome.warnings.push(...plan.warnings);
  outcome.cached = plan.cache.buckets > 0;
  outcome.domain = plan.domain;
  try {
    const apply = (previous: Line | undefined): void => applyPlan(host, line, plan, seen, previous, outcome);
    if (options.transient) apply(loadLine(host, line.name));
    else storeLine(host, line, apply);
  } catch (error) {
    // A domain that was not there before does not stay half made. One that was keeps running as far as it can.
    if (heldSlot(seen.links, line.name) === undefined) {
      quietly(() =>
        carryOut(host, stepsToNothing(host, line.name, observe(host), leaseRoutes(line.settings)), outcome),
      );
    }
    throw error;
  }
  return settleGro(host, seen, { name: line.name, line }, outcome);
}

/** Makes the kernel match the line, and stores the line. */
export function reconcile(host: Host, line: Line, options: Options = {}): Outcome {
  requireRoot(host);
  return withLock(host, () => {
    try {
      return applyLine(host, line, options);
    } catch (error) {
      // Nobody watches a lease being applied, so `status` has to tell.
      const problem = { code: 'not-applied', message: faultOf(error) } as const;
      if (!options.strict && !options.transient) quietly(() => storeLine(host, { ...line, problem }));
      throw error;
    }
  });
}

/** Takes away all that mapce made for `name`. It goes by the kernel, so it needs no stored line. */
export function removeLine(host: Host, name: string): Outcome {
  requireRoot(host);
  return withLock(host, () => {
    const outcome: Outcome = { changes: [], warnings: [] };
    const seen = observe(host);
    carryOut(host, stepsToNothing(host, name, seen, []), outcome);
    settleGro(host, seen, { name }, outcome);
    removePins(host);
    forgetLine(host, name);
    return outcome;
  });
}

/** The names of all domains that left a trace: a stored line, a table or a device. */
export function knownNames(host: Host): string[] {
  const fromDevices = [...peersOf(observeLinks(host)).values()].flatMap(
    ({ link = '' }) => /^map-(.+)/.exec(link)?.[1] ?? [],
  );
  return [...new Set([...lineNames(host), ...namesWithTables(host), ...fromDevices])];
}
