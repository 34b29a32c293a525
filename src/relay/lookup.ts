/** From an IPv4 address and port to the subscriber, as for an abuse report. */
import { MapceError } from '../errors';
import { contains4, formatIPv4, formatIPv6, formatPrefix4, formatPrefix6, prefix6 } from '../map/address';
import { derive, forward } from '../map/mapping';
import { portCount } from '../map/ports';
import type { IPv4 } from '../map/types';
import { prefix4At, type SortedRules } from './order';
import { type RuleSummary, summarizeRule } from './rules';

export interface Holder {
  /** The subscriber's end-user prefix, as far as the rule fixes it. */
  readonly prefix: string;
  readonly ipv6: string;
  readonly ipv4_prefix: string;
  readonly psid: number;
  readonly port_count: number;
  readonly rule: RuleSummary;
  /** Where the rule stands. */
  readonly source: string;
}

export function findHolder({ rules, order4 }: SortedRules, address: IPv4, port: number | undefined): Holder {
  const text = formatIPv4(address);
  const covering = order4.filter((index) => contains4(prefix4At(rules, index), { address, length: 32 }));
  if (covering.length === 0)
    throw new MapceError(`no rule covers ${text}; check the address, and that the rules are those of the time`);
  for (const index of covering) {
    const rule = rules.at(index);
    if (port === undefined && rule.psidLength > 0) throw new MapceError(`subscribers share ${text}; give the port too`);
    const { legacy } = rule.domain;
    // An offset of 16 leaves a PSID in the address that restricts no port.
    const found = forward(rule.psidLength > 0 ? rule : { ...rule, psid: 0 }, address, port ?? 0, legacy);
    if (found === undefined) continue;
    const prefix = prefix6(found, rule.prefix6.length + rule.eaLength);
    const { ipv4, ports, ipv6 } = derive(rule, prefix, legacy);
    return {
      prefix: formatPrefix6(prefix),
      ipv6: formatIPv6(ipv6),
      ipv4_prefix: formatPrefix4(ipv4),
      psid: ports.psid,
      port_count: portCount(ports),
      rule: summarizeRule(rule),
      source: rules.placeOf(index),
    };
  }
  throw new MapceError(`no subscriber holds port ${port} of ${text}; check that it is the source port of the traffic`);
}
