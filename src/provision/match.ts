/** Finds the BMR of an offer by longest match (RFC 7597 5). */
import { contains6, formatPrefix6 } from '../map/address';
import type { Prefix6 } from '../map/types';
import type { Offer, OfferedRule } from './offer';
import { nameOf } from './resolve';

export interface Match {
  readonly rule: OfferedRule;
  readonly prefix: Prefix6;
}

/** More than one means that several rules have the same prefix. */
function longestMatches({ mode, rules }: Offer, given: Prefix6 | undefined): Match[] {
  let best: Match[] = [];
  for (const rule of rules) {
    const own = rule.endUserPrefix ?? given;
    if (!own) continue;
    // RFC 7596 5.1: a binding may also name the part of the end-user prefix that the tunnel starts from.
    const prefix = mode !== 'map-e' && mode !== 'map-t' && contains6(own, rule.prefix6) ? rule.prefix6 : own;
    if (!contains6(rule.prefix6, prefix)) continue;
    const longest = best[0]?.rule.prefix6.length ?? -1;
    if (rule.prefix6.length > longest) best = [{ rule, prefix }];
    else if (rule.prefix6.length === longest) best.push({ rule, prefix });
  }
  return best;
}

/** For each end-user prefix that a rule matches, its longest matches. */
export function findMatches(offer: Offer, prefixes: readonly Prefix6[]): [Match, ...Match[]][] {
  return (prefixes.length > 0 ? prefixes : [undefined])
    .map((prefix) => longestMatches(offer, prefix))
    .filter((matches): matches is [Match, ...Match[]] => matches.length > 0);
}

export function tooShort(rule: OfferedRule, eaLength: number, prefix: Prefix6): string {
  const { length } = rule.prefix6;
  return `the end-user prefix ${formatPrefix6(prefix)} is ${prefix.length} bits long, but ${nameOf(rule)} needs ${length + eaLength} (${length} plus ${eaLength} EA bits); check the prefix length and the EA length`;
}

export function explainNoMatch(offers: readonly Offer[], prefixes: readonly Prefix6[]): string {
  const rules = offers.flatMap((offer) => offer.rules);
  for (const prefix of prefixes) {
    const inside = rules.find((rule) => contains6(prefix, rule.prefix6));
    if (inside) return tooShort(inside, inside.eaLength ?? 0, prefix);
  }
  const shown = rules.slice(0, 3).map((rule) => formatPrefix6(rule.prefix6));
  const more = rules.length > shown.length ? ` and ${rules.length - shown.length} more` : '';
  const own = rules.flatMap((rule) => rule.endUserPrefix ?? []).slice(0, 1);
  const wanted = (own.length > 0 ? own : prefixes).map(formatPrefix6).join(' or ');
  return `no rule matches the end-user prefix ${wanted}: the rules cover ${shown.join(', ')}${more}; check that prefix and rules belong to the same line`;
}
