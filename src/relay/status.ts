/** What `relay status --json` prints. */
import { RELAY_DROPS, RELAY_EVENTS, RELAY_TRAFFIC } from '../datapath/relay/counters';
import { faultOf } from '../errors';
import type { Host } from '../host/host';
import { relayProblems } from './health';
import { readRows } from './kernel/maps';
import { observeRelay, type RelayObservation, readRowList } from './kernel/observe';
import type { Description } from './plan';
import type { Subject } from './rows';

export type Drops = Readonly<Record<keyof typeof RELAY_DROPS, number>>;
export type Counts = Readonly<Record<(typeof RELAY_TRAFFIC)[number], number>> & { readonly drops: Drops };

export type RuleStatus = Subject & {
  /** More than 1 where the rules of a domain are counted together. */
  readonly rule_count: number;
  readonly counters: Counts;
};

export interface RunningStatus extends Omit<Description, 'samples'> {
  readonly state: 'up' | 'broken';
  readonly problems: readonly string[];
  readonly xdp: boolean;
  /** The sums over the present rules and `unmatched`, and the events. */
  readonly counters: Counts & Readonly<Record<keyof typeof RELAY_EVENTS, number>>;
  /** Drops that belong to no one rule. */
  readonly unmatched: { readonly drops: Drops };
  readonly rules: readonly RuleStatus[];
}

export type RelayStatus = RunningStatus | { readonly state: 'down' };

function named<Name extends string>(names: readonly Name[], value: (name: Name, at: number) => number | undefined) {
  return Object.fromEntries(names.map((name, at) => [name, value(name, at) ?? 0])) as Record<Name, number>;
}

const keysOf = <T extends object>(table: T) => Object.keys(table) as (keyof T & string)[];

function statusOf(host: Host, seen: RelayObservation): RelayStatus {
  if (!seen.running) return { state: 'down' };
  const { summary, maps } = seen.running;
  const rows = readRowList(host, seen.running);
  const indexes = [0, ...rows.map(({ row }) => row)];
  const read = (map: string, wanted = indexes): number[][] => readRows(host, maps.get(map) ?? 0, wanted);
  const [traffic, drops, [events = []]] = [read('mapce_traffic'), read('mapce_drops'), read('mapce_counters', [0])];
  const counts = indexes.map((_, row) => ({
    ...named(RELAY_TRAFFIC, (_name, at) => traffic[row]?.[at]),
    drops: named(keysOf(RELAY_DROPS), (name) => drops[row]?.[summary.counters.indexOf(`drop_${name}`)]),
  }));
  const sum = (value: (row: Counts) => number): number => counts.reduce((total, row) => total + value(row), 0);
  const problems = relayProblems(host, seen);
  const { access, uplink, mtu, icmp_source, rule_count, subscriber_count } = summary;
  return {
    state: problems.length > 0 ? 'broken' : 'up',
    problems,
    ...{ access, uplink, mtu, icmp_source, rule_count, subscriber_count },
    xdp: [access, uplink].every((device) => seen.xdp.get(device) === 'current'),
    counters: {
      ...named(RELAY_TRAFFIC, (name) => sum((row) => row[name])),
      ...named(keysOf(RELAY_EVENTS), (name) => events[summary.counters.indexOf(`count_${name}`)]),
      drops: named(keysOf(RELAY_DROPS), (name) => sum((row) => row.drops[name])),
    },
    unmatched: { drops: (counts[0] as Counts).drops },
    rules: rows.map(({ subject, rules }, at) => ({
      ...subject,
      rule_count: rules,
      counters: counts[at + 1] as Counts,
    })),
  };
}

/** Reading takes no lock, so a `relay up` may replace the maps under it. That happens once at most. */
export function despiteChange<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    faultOf(error);
    return read();
  }
}

export function readRelayStatus(host: Host): RelayStatus {
  return despiteChange(() => statusOf(host, observeRelay(host)));
}
