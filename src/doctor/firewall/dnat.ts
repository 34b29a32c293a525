/** Finds the port forwards in nftables, whichever firewall wrote them. */
import { quote } from '../../errors';
import type { Prefix4 } from '../../map/types';
import type { Forward } from '../platform';
import { spanOf, spanOfPrefix } from './match';
import { does, type Rule, type Ruleset, termOf, type Value } from './ruleset';
import { Trace } from './trace';

/** The members of a port's set, or the keys of its map. */
function namedPorts(ruleset: Ruleset, rule: Rule): Value[] {
  const isPort = (value: Value): boolean => termOf(value).payload?.field === 'dport';
  return rule.expr.flatMap(({ match, dnat }) => {
    const map = termOf(dnat?.addr).map;
    if (map && isPort(map.key))
      return (ruleset.elements(rule, map.data) ?? []).flatMap((pair) => [pair].flat()[0] ?? []);
    return match?.op === '==' && isPort(match.left) ? (ruleset.elements(rule, match.right) ?? []) : [];
  });
}

/** The DNAT rules that name a port, and that a packet from the line can reach. */
export function readForwards(ruleset: Ruleset, device: string, { address, length }: Prefix4): Forward[] {
  const trace = new Trace(ruleset, { version: 'ip', iif: device, oif: '', destination: spanOfPrefix(address, length) });
  const rules = new Set(trace.pass('prerouting').met.map(({ rule }) => rule));
  return [...rules]
    .filter((rule) => does(rule, /^(dnat|redirect)$/i))
    .map((rule) => ({
      label: `the forward ${rule.comment ? quote(rule.comment) : `in the chain ${quote(rule.chain)}`}`,
      ports: namedPorts(ruleset, rule)
        .map(spanOf)
        .filter((span) => span !== undefined),
    }))
    .filter(({ ports }) => ports.length > 0);
}
