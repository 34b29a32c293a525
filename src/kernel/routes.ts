/** Routes and proxy neighbour entries. Ours carry our protocol number, and no others are ever removed. */
import type { Host } from '../host/host';
import { ROUTE_PROTOCOL, slotOf } from '../plan/names';
import { DISCARD_METRIC, leaseRoutes, type Route, routeWords } from '../plan/routes';
import { lineNames, loadLine } from '../state/store';
import { type KernelRoute, type Observation, peersOf } from './observe';
import { commandStep, type Step } from './step';

const text = (route: Route): string => routeWords(route).join(' ');

/** The default route has a place to keep, and is left to `defaultRouteSteps`. */
export function addRouteSteps(host: Host, wanted: readonly Route[], held: readonly KernelRoute[]): Step[] {
  const present = new Set(held.map(text));
  return wanted
    .filter((route) => route.destination !== 'default' && !present.has(text(route)))
    .map((route) => {
      // Unlike add and replace, prepend wins over a route of the same metric and leaves it in place.
      const argv = ['ip', 'route', 'prepend', ...routeWords(route), 'protocol', ROUTE_PROTOCOL];
      return commandStep(host, 'routes', `add the route ${text(route)}`, argv);
    });
}

/** Removes what `name` no longer wants, and what domains that are gone have left. */
export function strayRouteSteps(
  host: Host,
  seen: Observation,
  { name, slot, wanted }: { name: string; slot?: number; wanted: readonly Route[] },
): Step[] {
  const peers = peersOf(seen.links);
  const devices = slot === undefined ? [] : [peers.get(slot)?.ifname, peers.get(slot)?.link];
  const isLeasedByAnother = (route: Route): boolean =>
    lineNames(host).some((other) => {
      const line = other === name ? undefined : loadLine(host, other);
      return line && leaseRoutes(line.settings).map(text).includes(text(route));
    });
  const isStray = (route: KernelRoute): boolean => {
    if (!route.ours || wanted.map(text).includes(text(route))) return false;
    if (route.device) return devices.includes(route.device) && wanted.some(({ device }) => device);
    if (route.ipv6) return !isLeasedByAnother(route);
    return route.metric - DISCARD_METRIC === slot || !peers.has(route.metric - DISCARD_METRIC);
  };
  return seen.routes.filter(isStray).map((route) => {
    const argv = ['ip', 'route', 'delete', ...routeWords(route), 'protocol', ROUTE_PROTOCOL];
    return commandStep(host, 'routes', `remove the route ${text(route)}`, argv);
  });
}

/** An entry is another domain's for as long as its address is routed to that domain's peer device. */
export function proxySteps(
  host: Host,
  seen: Observation,
  slot: number | undefined,
  wanted?: { dst: string; dev: string },
): Step[] {
  const isWanted = ({ dst, dev }: { dst: string; dev: string }): boolean => dst === wanted?.dst && dev === wanted.dev;
  const isAnothers = (address: string): boolean =>
    seen.routes.some(
      ({ ours, device = '', destination }) =>
        ours && ![undefined, slot].includes(slotOf(device)) && destination.split('/')[0] === address,
    );
  const steps = seen.proxies
    .filter((proxy) => proxy.protocol === ROUTE_PROTOCOL && !isWanted(proxy) && !isAnothers(proxy.dst))
    .map(({ dst, dev }) =>
      commandStep(host, 'routes', `stop answering for ${dst} on ${dev}`, [
        'ip',
        'neighbour',
        'delete',
        'proxy',
        dst,
        'dev',
        dev,
      ]),
    );
  if (wanted && !seen.proxies.some(isWanted)) {
    const argv = ['ip', 'neighbour', 'replace', 'proxy', wanted.dst, 'dev', wanted.dev, 'protocol', ROUTE_PROTOCOL];
    steps.push(commandStep(host, 'routes', `answer neighbour solicitations for ${wanted.dst} on ${wanted.dev}`, argv));
  }
  return steps;
}
