/** Rules of every shape that stock mapcalc takes, the same ones in every run, and what mapce derives from them. */
import { createHash } from 'node:crypto';
import { formatIPv4, formatIPv6, prefix4, prefix6 } from '../../../src/map/address';
import { ruleVariables } from '../../../src/openwrt/netifd/rule-variables';
import { parseRuleText } from '../../../src/provision/rule-text';
import { selectDomain } from '../../../src/provision/select';

export interface Case {
  rule: string;
  legacy: boolean;
}

const sha = (text: string) => createHash('sha256').update(text).digest('hex');

function randomCase(index: number): Case {
  let draws = 0;
  const bits = () => BigInt(`0x${sha(`${index} ${draws++}`).slice(0, 32)}`);
  const between = (low: number, high: number) => low + Number(bits() % BigInt(high - low + 1));
  const type = ['map-e', 'map-t', 'lw4o6'][between(0, 2)];
  const psidLength = between(0, 3) === 0 ? 0 : between(1, 10);
  const length4 = type === 'lw4o6' ? 32 : between(12, 32);
  const suffixBits = psidLength === 0 && between(0, 1) ? between(0, 32 - length4) : 32 - length4;
  const eaLength = type === 'lw4o6' ? 0 : suffixBits + psidLength;
  const length6 = between(16, 64 - eaLength);
  const implied = between(0, 4) === 0;
  const pdLength = length6 + eaLength + (implied ? 0 : between(0, 12));
  const pd = prefix6((1n << 125n) | (bits() >> 3n), pdLength).address;
  const values = {
    type,
    ipv6prefix: formatIPv6(prefix6(pd, length6).address),
    prefix6len: length6,
    ipv4prefix: formatIPv4(prefix4(between(2 ** 24, 223 * 2 ** 24), length4).address),
    prefix4len: length4,
    ...(type !== 'lw4o6' && !implied && { ealen: eaLength }),
    ...(between(0, 2) > 0 && { offset: between(0, Math.min(8, 16 - psidLength)) }),
    ...(type === 'lw4o6' && { psidlen: psidLength, psid: between(0, 2 ** psidLength - 1) << (16 - psidLength) }),
    ...(type === 'map-t' ? { dmr: '2001:db8:ffff::/64' } : { br: '2001:db8:ffff::1' }),
    pd: formatIPv6(pd),
    pdlen: pdLength,
  };
  const pairs = Object.entries(values).map(([key, value]) => `${key}=${value}`);
  const fmr = type !== 'lw4o6' && between(0, 1) ? ['fmr'] : [];
  return { rule: [...pairs, ...fmr].join(','), legacy: between(0, 3) === 0 };
}

export const randomCases = () => Array.from({ length: 2000 }, (_, index) => randomCase(index));

/** The `RULE_*` lines of an output, in one order. */
export function variablesOf(text: string) {
  return text
    .split('\n')
    .filter((line) => line.startsWith('RULE_'))
    .sort();
}

export function ourVariables({ rule, legacy }: Case) {
  const { domain, problem } = selectDomain(parseRuleText([rule]), [], { legacy });
  return domain ? variablesOf(ruleVariables(domain, 'wan6')) : [problem.message];
}

/** The whole outputs would fill megabytes. */
export const fingerprint = (variables: string[]) => sha(variables.join('\n')).slice(0, 8);
