/** Rules in shell variables: the environment of odhcp6c's script, and the output of OpenWrt's mapcalc. */
import { MapceError, within } from '../../errors';
import { parseIPv4, parseIPv6 } from '../../map/address';
import { bitsOf } from '../../map/mapping';
import { parseHex } from '../bytes';
import type { Provisioning } from '../offer';
import { RuleList } from '../rule-keys';
import { parseLeasedRuleText, readValues, splitRules } from '../rule-text';
import { provisioningFromOptions } from '../s46';
import { S46_PRIORITY } from '../s46-codes';
import { valuesOf } from './objects';

type Variables = Readonly<Record<string, string | undefined>>;

/** odhcp6c's variables, by their names in upper case. Never throws for a flawed rule. */
export function leasedRules({ MAPE = '', MAPT = '', LW4O6 = '', AFTR, OPTION_111 }: Variables): Provisioning {
  const rules = parseLeasedRuleText([MAPE, MAPT, LW4O6], AFTR);
  if (!OPTION_111) return rules;
  const { priority, warnings } = provisioningFromOptions([
    { code: S46_PRIORITY, offset: 0, data: parseHex(OPTION_111) },
  ]);
  return { ...rules, priority, warnings: [...rules.warnings, ...warnings] };
}

/** Only the line `rule=` has all that was given. Whether the identifier was the draft's shows in the result. */
function readMapcalc(variables: Variables): Provisioning {
  const rules: Record<string, Record<string, string>> = {};
  for (const [name, value = ''] of Object.entries(variables)) {
    const [, number, key = ''] = /^RULE_(\d+)_(\w+)$/.exec(name) ?? [];
    if (number) rules[number] = { ...rules[number], [key.toLowerCase()]: value };
  }
  const isDraft = Object.values(rules).some(
    ({ ipv4addr, ipv6addr }) => ipv4addr && ipv6addr && bitsOf(parseIPv6(ipv6addr), 72, 32) === parseIPv4(ipv4addr),
  );
  const all = variables.RULE
    ? splitRules(variables.RULE).map((text) => readValues(text, true))
    : Object.values(rules).map(({ ipv4addr: _own, ...rule }) => valuesOf(rule));
  const list = new RuleList();
  for (const values of all)
    within(`rule ${list.count + 1}`, () => list.add({ ...values, ...(isDraft && { legacy: '1' }) }));
  return list.provisioning(true);
}

/** Undefined if the text has none of their variables. */
export function readVariables(text: string): Provisioning | undefined {
  if (!/^[ \t]*(export |declare -x )?(rule(_\d+_\w+)?|map[et]|lw4o6|prefixes|rdnss)[ \t]*=/m.test(text))
    return undefined;
  const variables: Record<string, string> = Object.create(null);
  for (const line of text.split('\n')) {
    const [, name, value = ''] = /^(?:export |declare -x )?(\w+)\s*=(.*)/.exec(line.trim()) ?? [];
    if (name) variables[name.toUpperCase()] = value.replace(/["']|\s#.*/g, '').trim();
  }
  if (Object.keys(variables).some((name) => name.startsWith('RULE'))) return readMapcalc(variables);
  const rules = leasedRules(variables);
  if (rules.offers.length > 0) return rules;
  throw new MapceError(
    rules.faults[0] ??
      "it seems to be odhcp6c's environment, but MAPE, MAPT, LW4O6 and AFTR are empty; give your provider's rules instead",
  );
}
