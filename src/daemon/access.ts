/** `mapce run` configures no IPv6, so a router may have no address or route to ask its provider's servers with. */
import type { Host } from '../host/host';
import { observeLinks } from '../kernel/observe';
import { contains6, formatIPv6, parseIPv6 } from '../map/address';
import type { IPv6, Prefix6 } from '../map/types';
import { DISCARD_METRIC } from '../plan/routes';

/** What is borrowed expires by itself, in case mapce is killed. */
const SECONDS = '180';
const IDENTIFIER = 0x6d61706365n;

/** An address in the prefix, since servers tell lines apart by it, and the function that gives back what was added. */
export function borrowAccess(
  host: Host,
  wan: string,
  prefix: Prefix6,
  gateway: IPv6 | undefined,
): [string, () => void] {
  const own = observeLinks(host)
    .flatMap(({ addr_info }) => addr_info)
    .find(({ family, local }) => family === 'inet6' && contains6(prefix, { address: parseIPv6(local), length: 128 }));
  const source = own?.local ?? formatIPv6(prefix.address | IDENTIFIER);
  const undo: string[][] = [];
  const add = (kind: string, what: string[], ...more: string[]): void => {
    if (host.exec(['ip', '-6', kind, 'add', ...what, ...more]).status === 0)
      undo.push(['ip', '-6', kind, 'delete', ...what]);
  };
  if (!own)
    add(
      'address',
      [`${source}/128`, 'dev', wan],
      'nodad',
      'noprefixroute',
      'valid_lft',
      SECONDS,
      'preferred_lft',
      SECONDS,
    );
  if (gateway && !host.exec(['ip', '-6', 'route', 'show', 'default', 'dev', wan]).stdout)
    add(
      'route',
      ['default', 'via', formatIPv6(gateway), 'dev', wan, 'metric', `${DISCARD_METRIC}`],
      'expires',
      SECONDS,
    );
  return [source, () => void undo.map((argv) => host.exec(argv))];
}
