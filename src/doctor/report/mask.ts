/** Takes the subscriber's bits out of free text. What it does not recognise as the provider's, it masks. */

import { faultOf } from '../../errors';
import { contains4, formatIPv4, formatIPv6, parseIPv4, parseIPv6, prefix6 } from '../../map/address';
import type { Domain, Rule } from '../../map/types';
import { relayPrefix } from '../../plan/wan';

/** The usual size of a provider's allocation. */
const PROVIDER_BITS = 32;
const LONGEST_SHARED_RULE = 48;
/** Lengths and offsets go up to here. A larger number may be a port, or a PSID that is not named as one. */
const LARGEST_HARMLESS = 128;

const IPV6 = String.raw`[\da-f]*(?::[\da-f]*){2,}(?:\.\d+)*(?:/\d+)?`;
const IPV4 = String.raw`\d+(?:\.\d+){2,}(?:/\d+)?`;
const IDENTIFIER = String.raw`\b(?:0x)?[\da-f]{8,}\b`;
const PSID = String.raw`psid[ =]+(?:0x[\da-f]+|\d+)`;
const MEASURE = String.raw`(?:RFC|MTU(?: of| is)?(?: set to)?) \d+|\d+ (?:of \d+ )?(?:bytes|packets?|flows?|came in)\b`;

/** Whether many subscribers have this rule. A binding, or a rule without EA bits, is one subscriber's own. */
export function isCommon({ relay, bmr }: Domain): boolean {
  return relay.mode !== 'lw4o6' && bmr.eaLength >= 8 && bmr.prefix6.length <= LONGEST_SHARED_RULE;
}

function attempt<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch (error) {
    faultOf(error);
    return undefined;
  }
}

function maskIPv6(token: string, domain: Domain | undefined): string {
  const [text = '', length] = token.split('/');
  const address = attempt(() => parseIPv6(text));
  if (address === undefined) return 'x';
  if (domain && address === relayPrefix(domain.relay).address) return token;
  const rule = domain && isCommon(domain) ? domain.bmr.prefix6 : undefined;
  const isInRule = rule && prefix6(address, rule.length).address === rule.address;
  const kept = isInRule ? rule.length : PROVIDER_BITS;
  if (Number(length) <= kept && prefix6(address, kept).address === address) return token;
  return `${formatIPv6(prefix6(address, kept).address)}x${length ? `/${length}` : ''}`;
}

/** Keeps the whole bytes of the rule's prefix, and never the last. */
function maskIPv4(token: string, rule: Rule | undefined): string {
  const [text = '', length] = token.split('/');
  const address = attempt(() => parseIPv4(text)) ?? 0;
  const kept = rule && contains4(rule.prefix4, { address, length: 32 }) ? Math.min(24, rule.prefix4.length) : 0;
  if (kept > 0 && Number(length) === kept && address === rule?.prefix4.address) return token;
  const bytes = formatIPv4(address).split('.');
  return `${bytes.map((byte, index) => (8 * (index + 1) <= kept ? byte : 'x')).join('.')}${length ? `/${length}` : ''}`;
}

export function mask(text: string, domain?: Domain): string {
  const tokens = new RegExp(`(${IPV6})|(${IPV4})|(${PSID})|(${MEASURE})|(${IDENTIFIER})|\\d+`, 'gi');
  return text.replace(tokens, (token, ipv6, ipv4, psid, measure, identifier) => {
    if (ipv6) return maskIPv6(token, domain);
    if (ipv4) return maskIPv4(token, domain && isCommon(domain) ? domain.bmr : undefined);
    if (psid) return token.replace(/\w+$/, 'x');
    return measure || (!identifier && Number(token) <= LARGEST_HARMLESS) ? token : 'x';
  });
}
