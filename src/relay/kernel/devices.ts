/** The veth pair of the slow path; src/datapath/relay/stages.h says what it is for. */
import { MapceError } from '../../errors';
import type { Host } from '../../host/host';
import { commandStep, type Step, step } from '../../kernel/step';
import { readSysctl } from '../../kernel/sysctl';
import { query, runAll } from '../../kernel/tools';
import { INLET, LOOP } from '../plan';
import type { Device } from './observe';

const MTU = 65535;
const FORWARDING4 = `net/ipv4/conf/${LOOP}/forwarding`;
const FORWARDING6 = `net/ipv6/conf/${LOOP}/forwarding`;

const find = (links: readonly Device[], name: string): Device | undefined =>
  links.find(({ ifname }) => ifname === name);
const isUp = (link: Device | undefined): boolean => link?.mtu === MTU && link.flags.includes('UP');

export const hasDevices = (links: readonly Device[]): boolean => find(links, LOOP)?.link === INLET;

export function creationSteps(host: Host, links: readonly Device[]): Step[] {
  if (hasDevices(links)) return [];
  const squatter = [LOOP, INLET].find((name) => find(links, name));
  if (squatter) throw new MapceError(`a device ${squatter} exists that mapce did not make; delete or rename it`);
  return [commandStep(host, 'device', `create ${LOOP}`, `ip link add ${LOOP} type veth peer name ${INLET}`.split(' '))];
}

export function removalSteps(host: Host, links: readonly Device[]): Step[] {
  return hasDevices(links)
    ? [commandStep(host, 'device', `delete ${LOOP}`, ['ip', 'link', 'delete', 'dev', LOOP])]
    : [];
}

function ethtool(host: Host, ...args: string[]): string {
  const { status, stdout, stderr } = host.exec(['ethtool', ...args]);
  if (status === 127) throw new MapceError('ethtool is not installed; install ethtool');
  if (status !== 0)
    throw new MapceError(`"ethtool ${args.join(' ')}" failed (${stderr.trim()}); run the command again`);
  return stdout;
}

export function deviceSteps(host: Host, links: readonly Device[]): Step[] {
  const [loop, inlet] = [find(links, LOOP), find(links, INLET)];
  const isPlain = (): boolean => inlet?.gso_max_segs === 1 && /^tx-checksumming: off/m.test(ethtool(host, '-k', INLET));
  if (isUp(loop) && isUp(inlet) && isPlain()) return [];
  const quiet = (link: Device | undefined, name: string): string[] => [
    ...(link?.flags.includes('UP') ? [] : [`link set dev ${name} addrgenmode none`]),
    `link set dev ${name} mtu ${MTU} gso_max_segs 1 arp off multicast off up`,
  ];
  return [
    step('device', `set ${LOOP} and ${INLET} up`, () => {
      ethtool(host, '-K', INLET, 'tx', 'off');
      runAll(
        host,
        'ip',
        [...quiet(loop, LOOP), ...quiet(inlet, INLET)].map((command) => command.split(' ')),
      );
    }),
  ];
}

/** Route lookups need the loop device to forward. No other device is touched, and without it packets only cost more. */
export function forwardingSteps(host: Host): Step[] {
  return [FORWARDING4, FORWARDING6]
    .filter((path) => readSysctl(host, path) === '0')
    .map((path) => ({
      part: 'settings',
      action: `set ${path.replaceAll('/', '.')} to 1`,
      apply() {
        // The kernel forgets advertised default routes when any device starts to forward IPv6.
        if (path === FORWARDING6 && query(host, ['ip', '-6'], ['route show default protocol ra'])[0]?.length)
          return 'the IPv6 default route is an advertised one, which costs downstream speed; make it static, or set net.ipv6.conf.all.forwarding';
        host.writeFile(`/proc/sys/${path}`, '1');
        return undefined;
      },
    }));
}
