/** Whether the relay can carry traffic. It only asks the kernel, and sends no packet. */
import type { Host } from '../host/host';
import { internetRoute, routeTaken } from '../kernel/lookup';
import { query } from '../kernel/tools';
import { deviceSteps, hasDevices } from './kernel/devices';
import { missingFilters } from './kernel/filters';
import type { RelayObservation } from './kernel/observe';
import { type Description, LOOP } from './plan';

const AGAIN = 'run "mapce relay up" again';

function* routeProblems(host: Host, { access, uplink, samples }: Description): Generator<string> {
  const [failed = []] = query(host, ['ip'], ['neighbour show nud failed']) as { dst: string; dev: string }[][];
  const isDead = (device: string, gateway?: string): boolean =>
    failed.some(({ dst, dev }) => dev === device && dst === gateway);
  const inward = samples.map((prefix) => routeTaken(host, { to: prefix.split('/')[0] }));
  const outward = [internetRoute(host, uplink)];
  for (const [device, ways, what] of [
    [access, inward, 'the subscribers'],
    [uplink, outward, 'the IPv4 internet'],
  ] as const) {
    const routed = ways.filter((way) => way.device === device);
    // Subscribers may each have a route of their own, and the first of a rule none.
    const hasOwnRoutes = (): boolean =>
      ways === inward &&
      samples.some((prefix) => query(host, ['ip', '-6'], [`route show root ${prefix} dev ${device}`])[0]?.length);
    if (routed.length === 0 && !hasOwnRoutes()) yield `no route leads to ${what} by way of ${device}; add one`;
    else if (routed.length > 0 && routed.every(({ gateway }) => isDead(device, gateway)))
      yield `${routed[0]?.gateway}, the gateway to ${what}, does not answer on ${device}; check that link`;
  }
}

/** Each as a sentence with its remedy. */
export function relayProblems(host: Host, seen: RelayObservation): string[] {
  if (!seen.running || !hasDevices(seen.links)) return ['no relay is up; run "mapce relay up"'];
  const { summary } = seen.running;
  const names = [...new Set([summary.access, summary.uplink])];
  const hasCarrier = (name: string): boolean =>
    seen.links.some(({ ifname, flags }) => ifname === name && flags.includes('LOWER_UP'));
  // While rules change, old and new programs work side by side. So any digest will do.
  const missing = missingFilters(seen, names);
  const problems = [
    ...names.filter((name) => !hasCarrier(name)).map((name) => `${name} is down or has no carrier; check that link`),
    ...new Set(missing.map(({ device }) => `${device} has lost a program of the relay; ${AGAIN}`)),
    ...deviceSteps(host, seen.links).map(() => `${LOOP} is down or has been changed; ${AGAIN}`),
  ];
  return problems.length > 0 ? problems : [...routeProblems(host, summary)];
}
