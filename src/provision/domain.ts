/** Builds the domain that one offer gives to one end-user prefix. */
import { faultOf, MapceError } from '../errors';
import { lowBits } from '../map/address';
import { bitsOf, derive, splitEaBits } from '../map/mapping';
import { isMapMode } from '../map/modes';
import type { Domain, Relay, Rule } from '../map/types';
import { type Match, tooShort } from './match';
import { type Offer, type OfferedRule, sameRelay } from './offer';
import { asFmr, nameOf, type Preferences, resolveRule } from './resolve';

export interface Listener {
  /** Something odd that has one right reading. */
  warn(message: string): void;
  /** Something that can be worked around, at the risk of a wrong guess. May throw instead. */
  flaw(message: string): void;
}

function relayOf({ mode, rules }: Offer, bmr: OfferedRule): Relay {
  if (bmr.relay) return bmr.relay;
  const key = mode === 'map-t' ? 'dmr' : 'br';
  const [first, ...others] = rules.flatMap((rule) => rule.relay ?? []);
  if (first && others.every((other) => sameRelay(first, other))) return first;
  throw new MapceError(
    `${nameOf(bmr)} has no ${key}${first ? ', and those of the other rules differ' : ''}; add ${key}`,
  );
}

function sameRule(a: OfferedRule, b: OfferedRule): boolean {
  const numbers = (rule: OfferedRule) => [
    rule.prefix4.address,
    rule.prefix4.length,
    rule.eaLength,
    rule.offset,
    rule.psid,
    rule.interfaceId,
  ];
  return numbers(a).join() === numbers(b).join() && (!a.relay || !b.relay || sameRelay(a.relay, b.relay));
}

function checkStatedPsid({ rule, prefix }: Match, bmr: Rule, listener: Listener): void {
  if (rule.psid === undefined) return;
  const { suffixBits, psidBits } = splitEaBits(bmr.prefix4.length, bmr.eaLength);
  const embedded = bitsOf(prefix.address, bmr.prefix6.length + suffixBits, psidBits);
  if (bmr.psid === undefined) {
    listener.warn(`${nameOf(rule)} assigns an IPv4 prefix, so its PSID ${rule.psid} is ignored`);
  } else if (psidBits > 0 && bmr.psidLength > 0 && embedded !== bmr.psid) {
    listener.warn(`${nameOf(rule)} states PSID ${bmr.psid}, which is used although the EA bits hold PSID ${embedded}`);
  }
}

function fmrsOf(offer: Offer, match: Match, preferences: Preferences, listener: Listener): Rule[] {
  const fmrs: Rule[] = [];
  for (const offered of offer.rules) {
    if (!offered.fmr) continue;
    try {
      const rule = resolveRule(offered, offer.mode, preferences, offered === match.rule ? match.prefix : undefined);
      if (rule.fmr) fmrs.push(asFmr(rule));
    } catch (error) {
      listener.flaw(faultOf(error));
    }
  }
  return fmrs;
}

export function buildDomain(
  offer: Offer,
  [match, ...ties]: readonly [Match, ...Match[]],
  preferences: Preferences,
  listener: Listener,
): Domain {
  const { rule, prefix } = match;
  const rival = ties.find((tie) => !sameRule(tie.rule, rule))?.rule;
  if (rival) listener.flaw(`${nameOf(rule)} and ${nameOf(rival)} match alike but differ; only one can be the BMR`);
  const bmr = resolveRule(rule, offer.mode, preferences, prefix);
  if (prefix.length < bmr.prefix6.length + bmr.eaLength) throw new MapceError(tooShort(rule, bmr.eaLength, prefix));
  checkStatedPsid(match, bmr, listener);
  const legacy = isMapMode(offer.mode) && Boolean(preferences.legacy || rule.legacy);
  const own = rule.interfaceId !== undefined && {
    ipv6: prefix.address | lowBits(rule.interfaceId, 128 - prefix.length),
  };
  const fmrs = fmrsOf(offer, match, preferences, listener);
  return { relay: relayOf(offer, rule), prefix, bmr, fmrs, legacy, ...derive(bmr, prefix, legacy), ...own };
}
