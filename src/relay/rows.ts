/** Which row of counters each rule has. A rule keeps its row, and so its counts, for as long as it stays the same. */
import { MAX_RULES } from '../provision/offer';
import type { SortedRules } from './order';
import { type DomainSummary, type RuleSummary, summarizeDomain, summarizeRule } from './rules';

/** A rule; or in a table too large for a row each, the rules of one domain. */
export type Subject = RuleSummary | DomainSummary;

export interface Row {
  readonly row: number;
  readonly subject: Subject;
  readonly rules: number;
}

export interface Rows {
  readonly rows: readonly Row[];
  /** Those that `previous` did not have, and whose old counts have to go. */
  readonly fresh: readonly number[];
  rowOf(index: number): number;
}

/** No row of `previous` goes to another rule, because the old programs count in it until they are replaced. */
export function assignRows({ rules, order4 }: SortedRules, previous: readonly Row[]): Rows {
  const kept = new Map(previous.map(({ subject, row }) => [JSON.stringify(subject), row]));
  const taken = new Set(kept.values());
  const fresh: number[] = [];
  const byKey = new Map<string, { row: number; subject: Subject; rules: number }>();
  function entryFor(subject: Subject) {
    const key = JSON.stringify(subject);
    let row = byKey.get(key)?.row ?? kept.get(key);
    if (row === undefined) {
      for (row = (fresh.at(-1) ?? 0) + 1; taken.has(row); ) row++;
      fresh.push(row);
    }
    const entry = byKey.get(key) ?? { row, subject, rules: 0 };
    byKey.set(key, entry);
    return entry;
  }

  const hasEaBits = (index: number): boolean => rules.get(index, 'ea_length') > 0;
  const fewWithEaBits = order4.filter(hasEaBits).length <= MAX_RULES;
  const byDomain = new Map<number, ReturnType<typeof entryFor>>();
  const rowByIndex = new Uint16Array(rules.count);
  for (const index of order4) {
    const isAlone = order4.length <= MAX_RULES || (fewWithEaBits && hasEaBits(index));
    const domain = rules.get(index, 'domain');
    const entry = isAlone
      ? entryFor(summarizeRule(rules.at(index)))
      : (byDomain.get(domain) ?? entryFor(summarizeDomain(rules.at(index).domain)));
    if (!isAlone) byDomain.set(domain, entry);
    entry.rules++;
    rowByIndex[index] = entry.row;
  }
  return { rows: [...byKey.values()], fresh, rowOf: (index) => rowByIndex[index] ?? 0 };
}
