/** The four rules of v6plus, which no line announces. */
import type { Provisioning } from './offer';
import { parseRuleText } from './rule-text';

const V6PLUS = { 10: '106.72', 12: '14.8', 250: '14.10', 252: '14.12' };

export function builtInRules(): Provisioning {
  return parseRuleText(
    Object.entries(V6PLUS).map(
      ([ipv6, ipv4]) =>
        `ipv6prefix=240b:${ipv6}::/31,ipv4prefix=${ipv4}.0.0/15,ealen=25,offset=4,legacy,br=2404:9200:225:100::64`,
    ),
  );
}
