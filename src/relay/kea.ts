/** The rules as Kea's configuration: a pool of prefixes for each, with the option that its subscribers need. */
import { MapceError } from '../errors';
import { formatIPv4, formatIPv6, formatPrefix6 } from '../map/address';
import type { Prefix6, Relay } from '../map/types';
import { formatHex } from '../provision/bytes';
import { OPTION_HEADER } from '../provision/options';
import { encodeOptions } from '../provision/s46-encode';
import type { SortedRules } from './order';
import type { RelayDomain, RelayRule } from './rules';

const CONTAINERS = { 'map-t': 's46-cont-mapt', 'map-e': 's46-cont-mape', lw4o6: 's46-cont-lw' };
/** What fits one DHCPv6 message of 1,280 bytes beside the lease. */
const MAX_OPTION_BYTES = 1000;

function namedOptions({ domain, prefix4, prefix6, eaLength, offset, psidLength, psid, fmr }: RelayRule): object[] {
  const name = CONTAINERS[domain.mode];
  const space = `${name}-options`;
  const [ipv4, ipv6] = [formatIPv4(prefix4.address), formatPrefix6(prefix6)];
  const [kind, data] =
    domain.mode === 'lw4o6'
      ? ['s46-v4v6bind', `${ipv4}, ${ipv6}`]
      : ['s46-rule', `${Number(fmr)}, ${eaLength}, ${prefix4.length}, ${ipv4}, ${ipv6}`];
  const ports = `${offset}, ${psid === undefined ? '0/0' : `${psid}/${psidLength}`}`;
  return [
    { name },
    domain.mode === 'map-t'
      ? { space, name: 's46-dmr', data: formatPrefix6(domain.relay) }
      : { space, name: 's46-br', data: formatIPv6(domain.relay.address) },
    { space, name: kind, data },
    ...(psidLength > 0 ? [{ space: `${kind}-options`, name: 's46-portparams', data: ports }] : []),
  ];
}

/** Kea 2.2 keeps one option of each name in a scope, so a container with several rules is given as bytes. */
function rawOption({ mode, relay: prefix }: RelayDomain, rules: readonly RelayRule[], place: string): object[] {
  const relay: Relay = mode === 'map-t' ? { mode, dmr: prefix } : { mode, br: prefix.address };
  const bytes = encodeOptions({ offers: [{ mode, rules: rules.map((rule) => ({ ...rule, relay })) }] });
  if (bytes.length > MAX_OPTION_BYTES)
    throw new MapceError(
      `${place}: the rule and its FMRs take ${bytes.length} bytes, too many for a DHCPv6 message; remove fmr from some`,
    );
  return [{ name: CONTAINERS[mode], 'csv-format': false, data: formatHex(bytes.subarray(OPTION_HEADER)) }];
}

function checkFits(rule: RelayRule, place: string): void {
  if (rule.domain.mode === 'lw4o6' && (rule.eaLength > 0 || rule.prefix4.length < 32))
    throw new MapceError(
      `${place}: option 96 holds one address and a stated PSID; write a binding for each subscriber`,
    );
  if (rule.psidLength === 0 && rule.psid)
    throw new MapceError(`${place}: no option holds an offset of 16; remove the PSID`);
}

/** The text comes in parts, because there may be a million pools. A flaw is found before the first. */
export function* keaConfiguration({ rules, order6 }: SortedRules, subnet: Prefix6): Generator<string> {
  const fmrs = new Map<RelayDomain, Map<number, RelayRule>>();
  for (const index of order6) {
    const rule = rules.at(index);
    checkFits(rule, rules.placeOf(index));
    if (rule.fmr) fmrs.set(rule.domain, (fmrs.get(rule.domain) ?? new Map()).set(index, rule));
  }
  const optionsOf = (index: number, rule: RelayRule): object[] => {
    const others = [...(fmrs.get(rule.domain) ?? [])].flatMap(([at, other]) => (at === index ? [] : [other]));
    return others.length > 0 ? rawOption(rule.domain, [rule, ...others], rules.placeOf(index)) : namedOptions(rule);
  };
  if (fmrs.size > 0) for (const index of order6) optionsOf(index, rules.at(index));

  yield `{ "Dhcp6": { "subnet6": [{ "id": 1, "subnet": "${formatPrefix6(subnet)}", "pd-pools": [\n`;
  for (const [position, index] of order6.entries()) {
    const rule = rules.at(index);
    const { address, length } = rule.prefix6;
    const options = optionsOf(index, rule).map((option) => `    ${JSON.stringify(option)}`);
    const pool = `"prefix": "${formatIPv6(address)}", "prefix-len": ${length}, "delegated-len": ${length + rule.eaLength}`;
    yield `  { ${pool}, "option-data": [\n${options.join(',\n')}\n  ] }${position + 1 < order6.length ? ',' : ''}\n`;
  }
  yield '] }] } }\n';
}
