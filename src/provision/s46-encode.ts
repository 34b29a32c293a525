/** Writes offers as the options of RFC 7598 and RFC 8026, as a server sends them. */

import { MapceError } from '../errors';
import { ipv6ToBytes } from '../map/address';
import { isMapMode, translates } from '../map/modes';
import type { Mode, Prefix6, Relay } from '../map/types';
import { concatBytes, uintBytes } from './bytes';
import { type Offer, type OfferedRule, type Provisioning, sameRelay } from './offer';
import { writeOption } from './options';
import { defaultOffset, nameOf } from './resolve';
import {
  AFTR_NAME,
  S46_BR,
  S46_CONTAINERS,
  S46_DMR,
  S46_PORTPARAMS,
  S46_PRIORITY,
  S46_RULE,
  S46_V4V6BIND,
} from './s46-codes';

function prefixBytes({ address, length }: Prefix6): Uint8Array {
  return concatBytes([[length], ipv6ToBytes(address).subarray(0, Math.ceil(length / 8))]);
}

function cannot(rule: OfferedRule, cause: string): never {
  throw new MapceError(`${nameOf(rule)} cannot be an option, because ${cause}; change the rule`);
}

function portParameters(rule: OfferedRule, { mode }: Offer): Uint8Array[] {
  if (rule.offset === undefined && rule.psid === undefined) return [];
  if (rule.offset === 16) cannot(rule, 'its offset is above 15');
  const psidLength = rule.psid === undefined ? 0 : (rule.psidLength ?? 0);
  const psid = uintBytes((rule.psid ?? 0) << (16 - psidLength), 2);
  return [writeOption(S46_PORTPARAMS, [rule.offset ?? defaultOffset(mode, false), psidLength], psid)];
}

function ruleOption(rule: OfferedRule, offer: Offer): Uint8Array {
  const { prefix4, prefix6, eaLength } = rule;
  const common = [uintBytes(prefix4.address, 4), prefixBytes(prefix6), ...portParameters(rule, offer)];
  if (offer.mode !== 'lw4o6') {
    return writeOption(
      S46_RULE,
      [Number(rule.fmr), eaLength ?? cannot(rule, 'it has no EA length'), prefix4.length],
      ...common,
    );
  }
  if (offer.rules.length > 1) cannot(rule, 'a container holds only one binding');
  if (prefix4.length < 32) cannot(rule, 'a binding holds no IPv4 prefix');
  if (rule.psidLength && rule.psid === undefined) cannot(rule, 'it has a PSID length but no PSID');
  return writeOption(S46_V4V6BIND, ...common);
}

function relayOption(relay: Relay): Uint8Array {
  return translates(relay) ? writeOption(S46_DMR, prefixBytes(relay.dmr)) : writeOption(S46_BR, ipv6ToBytes(relay.br));
}

function codeOf(mode: Mode): number {
  if (isMapMode(mode)) return S46_CONTAINERS[mode];
  if (mode === 'dslite') return AFTR_NAME;
  throw new MapceError(`DHCPv6 has no option for ${mode}; leave that offer out`);
}

function container(offer: Offer): Uint8Array {
  const [relay, ...others] = offer.rules.flatMap((rule) => rule.relay ?? []);
  if (!relay || others.some((other) => !sameRelay(relay, other))) {
    throw new MapceError(
      `the ${offer.mode} rules need one relay between them to be an option; give each relay its own offer`,
    );
  }
  const code = codeOf(offer.mode);
  const name = translates(relay) ? undefined : relay.name;
  if ((code === AFTR_NAME) !== Boolean(name))
    throw new MapceError(`option ${code} holds the relay's ${name ? 'address' : 'name'}; give that`);
  const label = (text: string): number[] => [text.length, ...Array.from(text, (letter) => letter.charCodeAt(0))];
  if (name) return writeOption(code, ...`${name}.`.split('.').map(label));
  const rules = concatBytes(offer.rules.map((rule) => ruleOption(rule, offer)));
  return writeOption(code, rules, relayOption(relay));
}

/** One container for each offer, then option 111 if there is a priority. Throws for a rule that no option can hold. */
export function encodeOptions({ offers, priority = [] }: Pick<Provisioning, 'offers' | 'priority'>): Uint8Array {
  const codes = priority.map((mode) => uintBytes(codeOf(mode), 2));
  return concatBytes([...offers.map(container), codes.length > 0 ? writeOption(S46_PRIORITY, ...codes) : []]);
}
