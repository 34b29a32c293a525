/**
 * The IPv4 default route's place among those of its table and metric, of which the kernel uses the first. It goes
 * behind those of other devices, such as a VPN's, and in front of the uplink's own: where a line has MAP, the route
 * that DHCPv4 leaves there often carries nothing.
 */
import type { Host } from '../host/host';
import { ROUTE_PROTOCOL } from '../plan/names';
import { MAIN_TABLE, type Route, routeWords } from '../plan/routes';
import { type KernelRoute, NUMERIC_IP } from './route-tables';
import { commandStep, type Step, step } from './step';
import { run, runAll } from './tools';

/** What `ip` prints about a route but does not take. */
const STATES = /^(dead|linkdown|offload|trap|rt_offload|rt_trap|rt_offload_failed)$/;

/** The kernel cannot move a route, so each is deleted and appended as `ip` prints it. */
function moveBack(host: Host, { table = MAIN_TABLE, metric }: Route, wan: string): void {
  const listing = run(host, [...NUMERIC_IP, '-oneline', 'route', 'show', 'table', `${table}`, 'exact', '0.0.0.0/0']);
  const commands = listing
    .split('\n')
    .filter((line) => line.includes(` dev ${wan} `) && !line.includes('nexthop'))
    .filter((line) => Number(/ metric (\d+)/.exec(line)?.[1] ?? 0) === metric)
    .map((line) => (line.includes(' nhid ') ? line.replace(/ (via( inet6)?|dev) \S+| onlink/g, '') : line))
    .map((line) => [...line.split(' ').filter((word) => word && !STATES.test(word)), 'table', `${table}`])
    .flatMap((words) => ['delete', 'append'].map((verb) => ['route', verb, ...words]));
  runAll(host, 'ip', commands);
}

/** A matching route that netifd or the user added serves as well as our own. */
export function defaultRouteSteps(host: Host, route: Route, wan: string, held: readonly KernelRoute[]): Step[] {
  const equals = held.filter(
    ({ destination, table, metric }) =>
      destination === 'default' && table === (route.table ?? MAIN_TABLE) && metric === route.metric,
  );
  const place = equals.findIndex(({ device }) => device === route.device);
  const ahead = place < 0 ? equals : equals.slice(0, place);
  const onUplink = ahead.filter(({ device }) => device === wan);
  const text = routeWords(route).join(' ');
  const command = (verb: string, action: string): Step =>
    commandStep(host, 'routes', action, ['ip', 'route', verb, ...routeWords(route), 'protocol', ROUTE_PROTOCOL]);

  if (onUplink.length < ahead.length) {
    const move = step('routes', `move the default route of ${wan} behind ${text}`, () => moveBack(host, route, wan));
    return [...(place < 0 ? [command('append', `add the route ${text}`)] : []), ...(onUplink.length > 0 ? [move] : [])];
  }
  if (place < 0) return [command('prepend', `add the route ${text}`)];
  if (onUplink.length === 0) return [];
  const isOurs = equals.some(({ device, ours }) => ours && device === route.device);
  const prepend = command('prepend', `put the route ${text} in front of the default route of ${wan}`);
  return isOurs ? [command('delete', `lift the route ${text}`), prepend] : [prepend];
}
