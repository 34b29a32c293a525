/** A forward works only on a port that lies in the set and is kept from NAT. */
import { hasCarrierNat, NO_FORWARDS } from '../../map/modes';
import { formatPortRanges, hasPort, joinPortRanges } from '../../map/ports';
import type { PortRange } from '../../map/types';
import { deviceName } from '../../plan/names';
import { poolOf } from '../../plan/plan';
import { inRanges, type Pool, suggestPorts, toRanges } from '../../plan/pool';
import { plural } from '../../status/render';
import type { Finding } from '../check';
import { pass, warn } from '../finding';
import { readForwards } from '../firewall/dnat';
import type { Forward } from '../platform';
import type { Subject } from '../subject';

const MOST_SHOWN = 4;

function faultsOf({ set, reserved }: Pool, { ports }: Forward): { outside: PortRange[]; unreserved: PortRange[] } {
  const outside: number[] = [];
  const unreserved: number[] = [];
  for (const [low, high] of joinPortRanges(ports)) {
    for (let port = low; port <= high; port++) {
      if (!hasPort(set, port)) outside.push(port);
      else if (!inRanges(reserved, port)) unreserved.push(port);
    }
  }
  return { outside: toRanges(outside), unreserved: toRanges(unreserved) };
}

function some<T>(all: readonly T[], format: (shown: readonly T[]) => string): string {
  return `${format(all.slice(0, MOST_SHOWN))}${all.length > MOST_SHOWN ? ' and more' : ''}`;
}

/** The platform's own list has the names that the user gave, so it wins over the rules made from it. */
function allForwards({ ruleset, platform, line, domain }: Subject): Forward[] {
  const known = platform.forwards?.(line) ?? [];
  const isKnown = ({ ports }: Forward): boolean => known.some((other) => `${other.ports}` === `${ports}`);
  return [...known, ...readForwards(ruleset(), deviceName(line.name), domain.ipv4).filter((each) => !isKnown(each))];
}

export function checkForwards(subject: Subject): Finding {
  const { domain, line, platform } = subject;
  if (hasCarrierNat(domain.relay)) {
    const count = allForwards(subject).length + (line.settings.forwards?.length ?? 0);
    const remedy = 'reach those devices by IPv6, or ask your provider for a public IPv4 address';
    return count > 0 ? warn(`${plural(count, 'forward')} set up, but ${NO_FORWARDS}`, remedy) : pass(NO_FORWARDS);
  }
  const pool = poolOf(domain, line.settings);
  if (!pool) return pass('the address is not shared, so any port can be forwarded');
  const forwards = allForwards(subject);
  const judged = [...forwards, { label: 'the reservation', ports: line.settings.reserve }].map((forward) => ({
    ...forward,
    ...faultsOf(pool, forward),
  }));
  const causes = judged.flatMap(({ label, outside, unreserved }) => [
    ...(outside.length > 0 ? [`${label} has ${some(outside, formatPortRanges)} outside the port set`] : []),
    ...(unreserved.length > 0
      ? [`${label} has ${some(unreserved, formatPortRanges)} not reserved, and so left to NAT`]
      : []),
  ]);
  if (causes.length === 0)
    return pass(
      forwards.length > 0 ? `${plural(forwards.length, 'forward')}, in the set and reserved` : 'there are none',
    );

  const usable = toRanges(suggestPorts(pool, MOST_SHOWN));
  const moves = judged.some(({ outside }) => outside.length > 0);
  const wanted = joinPortRanges(judged.flatMap(({ unreserved }) => unreserved));
  const reserve = some(joinPortRanges([...line.settings.reserve, ...wanted]), formatPortRanges);
  const remedies = [
    ...(moves ? [`use and reserve ports of the set instead, such as ${formatPortRanges(usable)}`] : []),
    ...(wanted.length > 0 ? [platform.configure(line, { reserve })] : []),
  ];
  return warn(
    some(causes, (shown) => shown.join('; ')),
    remedies.join('; '),
  );
}
