/** /tmp/map-<interface>.rules, which stock OpenWrt writes from mapcalc's output and users' scripts read. */
import type { Host } from '../../host/host';
import { formatIPv4, formatIPv6, formatPrefix6 } from '../../map/address';
import { translates } from '../../map/modes';
import { portRanges } from '../../map/ports';
import type { Domain, Relay, Rule } from '../../map/types';
import { formatRuleText } from '../../provision/rule-text';

type Values = Record<string, string | number | undefined>;

/** Whoever moves the run directory keeps mapce out of /tmp too. */
export function ruleVariablesPath(host: Host, network: string): string {
  return `${host.env('MAPCE_RUN_DIR') ?? '/tmp'}/map-${network.replace(/[^\w.-]/g, '_')}.rules`;
}

function ruleValues(rule: Rule, relay: Relay): Values {
  return {
    FMR: Number(rule.fmr),
    // mapcalc counts a binding's PSID as its EA bits.
    EALEN: relay.mode === 'lw4o6' ? rule.psidLength : rule.eaLength,
    PSIDLEN: rule.psidLength,
    OFFSET: rule.offset,
    PREFIX4LEN: rule.prefix4.length,
    PREFIX6LEN: rule.prefix6.length,
    IPV4PREFIX: formatIPv4(rule.prefix4.address),
    IPV6PREFIX: formatIPv6(rule.prefix6.address),
    ...(translates(relay) ? { DMR: formatPrefix6(relay.dmr) } : { BR: formatIPv6(relay.br) }),
  };
}

function ownValues({ prefix, ipv4, ipv6, ports }: Domain, uplink: string): Values {
  const sets = portRanges(ports).flatMap(([low, high]) => (high > 0 ? `${Math.max(low, 1)}-${high} ` : []));
  return {
    IPV6PD: formatIPv6(prefix.address),
    PD6LEN: prefix.length,
    PD6IFACE: uplink.replace(/[^\w.-]/g, '_'),
    IPV6ADDR: formatIPv6(ipv6),
    IPV4ADDR: formatIPv4(ipv4.address),
    ADDR4LEN: ipv4.length,
    PORTSETS: ports.psidLength > 0 ? `'${sets.join('')}'` : undefined,
  };
}

/** The BMR is rule 1, and the other FMRs follow. Scripts source the file, so it holds only values formatted here. */
export function ruleVariables(domain: Domain, uplink: string): string {
  const { bmr, fmrs, relay } = domain;
  const isOwn = ({ prefix6 }: Rule) => prefix6.address === bmr.prefix6.address && prefix6.length === bmr.prefix6.length;
  const others = fmrs.filter((rule) => !isOwn(rule)).map((rule) => ruleValues(rule, relay));
  const rules = [{ ...ruleValues(bmr, relay), ...ownValues(domain, uplink) }, ...others];
  const lines = rules.map((values, index) =>
    Object.entries(values)
      .map(([key, value]) => (value === undefined ? '' : `RULE_${index + 1}_${key}=${value}\n`))
      .join(''),
  );
  return `rule=${formatRuleText(relay.mode, { ...bmr, relay })}\n${lines.join('')}RULE_BMR=1\nRULE_COUNT=${rules.length}\n`;
}
