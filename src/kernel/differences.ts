/** Compares a line with the kernel. Each result is in the order that keeps traffic flowing while it is applied. */
import type { Host } from '../host/host';
import { formatIPv4 } from '../map/address';
import { deviceName, innerAddress, tableName } from '../plan/names';
import type { Plan } from '../plan/plan';
import { leaseRoutes, type Route } from '../plan/routes';
import type { Line } from '../state/line';
import { defaultRouteSteps } from './default-route';
import { addAddressSteps, deviceSteps, heldSlot, removeAddressSteps, staleAddresses } from './device';
import { programSteps, strayFilterSteps } from './filters';
import { allFlowsStep, staleFlowStep } from './flows';
import { removeTableSteps, rulesetSteps } from './nftables';
import { type Observation, peersOf } from './observe';
import { addRouteSteps, proxySteps, strayRouteSteps } from './routes';
import { commandStep, type Step } from './step';
import { restoreSysctlSteps, sysctlSteps } from './sysctl';

const identity = ({ domain }: Line): string => JSON.stringify([domain?.ipv4, domain?.ports]);
const natSettings = ({ settings, problem }: Line): string =>
  JSON.stringify([settings.nat, settings.reserve, settings.forwards, problem?.code]);

/** The stored line is the last one applied in full, so comparing with it also covers a run that died halfway. */
function flowSteps(
  host: Host,
  line: Line,
  plan: Plan,
  seen: Observation,
  previous: Line | undefined,
  newRules: boolean,
): Step[] {
  const gone = staleAddresses(seen.links, plan.device, plan.address).map(({ local }) => local);
  const moved = previous !== undefined && identity(previous) !== identity(line);
  // RFC 7596 5.1.
  if (moved && plan.domain.relay.mode === 'lw4o6') gone.push(formatIPv4(innerAddress(plan.slot)));
  const wasBare = previous?.domain?.relay.mode === 'dslite' && plan.domain.relay.mode !== 'dslite';
  const unchanged = previous && !moved && natSettings(previous) === natSettings(line);
  return unchanged && !newRules && gone.length === 0 ? [] : [staleFlowStep(host, plan, gone, wasBare)];
}

/**
 * All but creating the devices, whose indexes the programs need. The programs come first: loading them is the step
 * most likely to fail, and then nothing has changed.
 */
export function stepsToPlan(host: Host, line: Line, plan: Plan, seen: Observation, previous: Line | undefined): Step[] {
  const { slot, wan, proxy, device } = plan;
  const wanted = [...leaseRoutes(line.settings), ...plan.routes];
  const rules = rulesetSteps(host, plan.nat);
  const removals = removeAddressSteps(host, plan, seen.links);
  // A device that loses its last address loses its IPv4 routes with it.
  const bared = removals.length > 0 && !plan.address;
  const routes = seen.routes.filter((route) => !bared || route.device !== device);
  // The default route comes last, so that no packet takes it before the rest is in place.
  const additions = [
    ...addRouteSteps(host, wanted, routes),
    ...wanted.flatMap((route) => (route.destination === 'default' ? defaultRouteSteps(host, route, wan, routes) : [])),
  ];
  const strays = strayFilterSteps(host, seen, slot, plan);
  return [
    ...strays.early,
    ...programSteps(host, plan, seen),
    ...deviceSteps(host, plan, seen.links),
    ...rules,
    ...sysctlSteps(host, plan),
    ...addAddressSteps(host, plan, seen.links),
    ...proxySteps(host, seen, slot, proxy ? { dst: proxy, dev: wan } : undefined),
    ...(bared ? [] : additions),
    ...flowSteps(host, line, plan, seen, previous, rules.length > 0),
    ...removals,
    ...(bared ? additions : []),
    ...strayRouteSteps(host, { ...seen, routes }, { name: line.name, slot, wanted }),
    ...strays.late,
  ];
}

/** Ends the IPv4 of `name`, and leaves only the routes in `keep`. */
export function stepsToNothing(host: Host, name: string, seen: Observation, keep: readonly Route[]): Step[] {
  const slot = heldSlot(seen.links, name);
  const device = deviceName(name);
  const addresses = staleAddresses(seen.links, device).map(({ local }) => local);
  const deletion =
    slot === undefined
      ? []
      : [
          commandStep(host, 'device', `delete ${device}`, ['ip', 'link', 'delete', 'dev', device]),
          allFlowsStep(host, [formatIPv4(innerAddress(slot)), ...addresses]),
        ];
  const isLast = [...peersOf(seen.links).keys()].every((other) => other === slot);
  const { early, late } = strayFilterSteps(host, seen, slot);
  return [
    ...early,
    ...late,
    ...deletion,
    ...removeTableSteps(host, tableName(name)),
    ...proxySteps(host, seen, slot),
    ...addRouteSteps(host, keep, seen.routes),
    ...strayRouteSteps(host, seen, { name, slot, wanted: keep }),
    ...(isLast ? restoreSysctlSteps(host) : []),
  ];
}
