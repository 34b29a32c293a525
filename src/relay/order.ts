/** Sorts the rules by each kind of prefix, which brings any two that overlap side by side. */
import { MapceError } from '../errors';
import { contains4, contains6, formatPrefix4, formatPrefix6 } from '../map/address';
import type { Prefix4, Prefix6 } from '../map/types';
import { RULE_CODEC, type RuleSet, summarizeRule } from './rules';

/** Rules of which no two overlap. Each order holds their indexes, and a repeated rule only once. */
export interface SortedRules {
  readonly rules: RuleSet;
  /** By IPv4 prefix, then by PSID. */
  readonly order4: Uint32Array;
  readonly order6: Uint32Array;
}

export const prefix4At = (rules: RuleSet, index: number): Prefix4 => ({
  address: rules.get(index, 'prefix4'),
  length: rules.get(index, 'prefix4_length'),
});

const prefix6At = (rules: RuleSet, index: number): Prefix6 => ({
  address: rules.get(index, 'prefix6'),
  length: rules.get(index, 'prefix6_length'),
});

function conflict(rules: RuleSet, a: number, b: number, cause: (later: number, earlier: number) => string): never {
  const [earlier, later] = [Math.min(a, b), Math.max(a, b)];
  throw new MapceError(
    `${rules.placeOf(later)}: ${cause(later, earlier)} of ${rules.placeOf(earlier)}; change or remove one of the two`,
  );
}

function byIPv6(rules: RuleSet): Uint32Array {
  const { view } = rules;
  const [size, offset] = [RULE_CODEC.size, RULE_CODEC.offsetOf('prefix6')];
  const word = (index: number, at: number): number => view.getUint32(index * size + offset + at);
  const sorted = Array.from({ length: rules.count }, (_, index) => index).sort((a, b) => {
    for (let at = 0; at < 16; at += 4) if (word(a, at) !== word(b, at)) return word(a, at) - word(b, at);
    return rules.get(a, 'prefix6_length') - rules.get(b, 'prefix6_length');
  });
  const text = (index: number): string => formatPrefix6(prefix6At(rules, index));
  const meaning = (index: number): string => JSON.stringify(summarizeRule(rules.at(index)));
  const distinct = sorted.filter((index, position) => {
    const before = sorted[position - 1];
    if (before === undefined || !contains6(prefix6At(rules, before), prefix6At(rules, index))) return true;
    if (meaning(before) === meaning(index)) return false;
    return conflict(rules, before, index, (later, earlier) => `${text(later)} overlaps ${text(earlier)}`);
  });
  return Uint32Array.from(distinct);
}

function checkNeighbours(rules: RuleSet, a: number, b: number): void {
  const [outer, inner] = [prefix4At(rules, a), prefix4At(rules, b)];
  if (!contains4(outer, inner)) return;
  const text = (index: number): string => formatPrefix4(prefix4At(rules, index));
  const statesPsid = (index: number): boolean =>
    rules.get(index, 'explicit') > 0 && rules.get(index, 'psid_length') > 0;
  if (outer.length !== inner.length || !statesPsid(a) || !statesPsid(b))
    conflict(rules, a, b, (later, earlier) => `${text(later)} overlaps ${text(earlier)}`);
  const differ = (name: 'offset' | 'psid_length' | 'psid'): boolean => rules.get(a, name) !== rules.get(b, name);
  // RFC 7597 5.1.
  if (differ('offset') || differ('psid_length')) {
    const shape = (index: number): string => `${rules.get(index, 'offset')} and ${rules.get(index, 'psid_length')}`;
    const cause = 'the port sets of one address need one offset and PSID length, or they may overlap';
    conflict(
      rules,
      a,
      b,
      (later, earlier) => `${cause}, but ${text(later)} has ${shape(later)} beside the ${shape(earlier)}`,
    );
  }
  if (!differ('psid')) conflict(rules, a, b, () => `PSID ${rules.get(a, 'psid')} of ${text(a)} overlaps that`);
}

function byIPv4(rules: RuleSet, indexes: Uint32Array): Uint32Array {
  const by = (name: 'prefix4' | 'prefix4_length' | 'psid', a: number, b: number): number =>
    rules.get(a, name) - rules.get(b, name);
  const sorted = Array.from(indexes).sort(
    (a, b) => by('prefix4', a, b) || by('prefix4_length', a, b) || by('psid', a, b),
  );
  for (let at = 1; at < sorted.length; at++) checkNeighbours(rules, sorted[at - 1] as number, sorted[at] as number);
  return Uint32Array.from(sorted);
}

/** Throws if two rules overlap, and names both. */
export function sortRules(rules: RuleSet): SortedRules {
  const order6 = byIPv6(rules);
  return { rules, order4: byIPv4(rules, order6), order6 };
}
