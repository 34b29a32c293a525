/**
 * The nftables rules of other programs. Block lists are never read: nft loads every element of a table's sets to list
 * that table or one of its chains, even tersely, and spares them only in a terse listing of the whole ruleset.
 */

import { quote } from '../../errors';
import type { Host } from '../../host/host';
import { run } from '../../kernel/tools';
import { once } from '../once';

/** The parts of libnftables-json(5) that matter here. */
export type Value = string | number | boolean | readonly Value[] | Term;

export interface Term {
  readonly set?: Value;
  readonly range?: readonly Value[];
  readonly prefix?: { readonly addr: string; readonly len: number };
  readonly elem?: { readonly val: Value };
  readonly concat?: readonly Value[];
  readonly map?: Lookup;
  readonly meta?: { readonly key: string };
  readonly ct?: { readonly key: string; readonly dir?: string };
  readonly payload?: { readonly protocol?: string; readonly field?: string };
  readonly '&'?: readonly Value[];
  readonly '|'?: readonly Value[];
  readonly '^'?: readonly Value[];
}

interface Lookup {
  readonly key: Value;
  readonly data: Value;
}

export interface Match {
  readonly op: string;
  readonly left: Value;
  readonly right: Value;
}

export interface Translation {
  readonly family?: string;
  readonly addr?: Value;
  readonly port?: Value;
}

export interface Statement {
  readonly match?: Match;
  readonly vmap?: Lookup;
  readonly mangle?: { readonly key: Term; readonly value: Value };
  readonly jump?: { readonly target: string };
  readonly goto?: { readonly target: string };
  readonly dnat?: Translation;
  readonly snat?: Translation;
  readonly masquerade?: Translation | null;
  /** A match or target of iptables-nft, of which nft shows the name at most. */
  readonly xt?: { readonly type?: string; readonly name?: string } | null;
}

export interface Place {
  readonly family: string;
  readonly table: string;
}

export interface Rule extends Place {
  readonly chain: string;
  readonly handle: number;
  readonly comment?: string;
  readonly expr: readonly Statement[];
}

export interface Chain extends Place {
  readonly name: string;
  readonly handle: number;
  readonly type?: string;
  readonly hook?: string;
  readonly prio?: number;
  readonly policy?: string;
}

interface NamedSet extends Place {
  readonly name: string;
  readonly type: string | readonly string[];
  readonly elem?: Value;
}

interface Item {
  readonly table?: { readonly family: string; readonly name: string; readonly flags?: unknown };
  readonly chain?: Chain;
  readonly rule?: Rule;
  readonly set?: NamedSet;
  readonly map?: NamedSet;
}

/** A set of these has few elements. */
const SMALL_TYPE = /^(ifname|iface_index|inet_service|inet_proto|ct_state|mark)$/;
const OWN_TABLE = /^mapce[-_]/;

const keyOf = ({ family, table }: Place, name: string): string => `${family} ${table} ${name}`;

export const termOf = (value: Value | undefined): Term =>
  typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Term) : {};

/** What a statement does: its keyword, or the name of its iptables target. */
export function actionOf(statement: Statement): string {
  return statement.xt?.type === 'target' ? `${statement.xt.name}` : (Object.keys(statement)[0] ?? '');
}

export const does = ({ expr }: Rule, actions: RegExp): boolean => expr.some((each) => actions.test(actionOf(each)));

export class Ruleset {
  private readonly items: readonly Item[];
  private readonly rules = new Map<string, Rule[]>();
  private readonly sets = new Map<string, Value | undefined>();

  constructor(private readonly host: Host) {
    this.items = this.list('--terse', 'list', 'ruleset');
    for (const { rule } of this.items) {
      if (!rule) continue;
      const key = keyOf(rule, rule.chain);
      (this.rules.get(key) ?? this.rules.set(key, []).get(key))?.push(rule);
    }
  }

  /** It has what the JSON of some versions lacks or garbles: a table's flags, and a chain's devices. */
  private readonly text = once(() => run(this.host, ['nft', '--terse', '--handle', 'list', 'ruleset']));

  /** The base chains of a hook, in the order in which they run. Those of ingress and egress belong to a device. */
  chainsAt(hook: string, version: 'ip' | 'ip6', device?: string): Chain[] {
    return this.items
      .flatMap(({ chain }) => (chain?.hook === hook && !OWN_TABLE.test(chain.table) ? chain : []))
      .filter((chain) => [version, 'inet', 'netdev'].includes(chain.family) && !this.isDormant(chain))
      .filter((chain) => device === undefined || this.devicesOf(chain).includes(device))
      .sort((a, b) => (a.prio ?? 0) - (b.prio ?? 0));
  }

  rulesOf(place: Place, chain: string): readonly Rule[] {
    return this.rules.get(keyOf(place, chain)) ?? [];
  }

  /** Those of mapce's own tables. */
  ownRules(): Rule[] {
    return this.items.flatMap(({ rule }) => (rule && OWN_TABLE.test(rule.table) ? rule : []));
  }

  /** The elements of a set, or the pairs of a map. Undefined for a named one that may be a block list. */
  elements(place: Place, value: Value): readonly Value[] | undefined {
    const isNamed = typeof value === 'string' && value.startsWith('@');
    const all = isNamed ? this.namedSet(place, value.slice(1)) : (termOf(value).set ?? value);
    return all === undefined ? undefined : Array.isArray(all) ? all : [all];
  }

  /** Names a rule, or the policy of a base chain, so that its owner can find it. */
  describe(culprit: Rule | Chain): string {
    const isRule = 'expr' in culprit;
    const chain = `the chain ${keyOf(culprit, isRule ? culprit.chain : culprit.name).replace(/[^ -~]/g, '?')}`;
    if (!isRule) return `the policy of ${chain}`;
    const line = this.linesOf(culprit).find((each) => each.endsWith(` # handle ${culprit.handle}`)) ?? '';
    const words = line.replace(/ # handle \d+$|counter packets \d+ bytes \d+ ?|"/g, '').trim();
    return `the rule ${quote(culprit.comment ?? words)} (handle ${culprit.handle} in ${chain})`;
  }

  private list(...words: string[]): Item[] {
    return (JSON.parse(run(this.host, ['nft', '--json', ...words])) as { nftables: Item[] }).nftables;
  }

  private namedSet(place: Place, name: string): Value | undefined {
    const key = keyOf(place, name);
    const isIt = (set?: NamedSet): boolean => set !== undefined && keyOf(set, set.name) === key;
    const item = this.items.find(({ set, map }) => isIt(set ?? map));
    const kind = item?.set ? 'set' : 'map';
    if (!this.sets.has(key) && [item?.[kind]?.type].flat().every((type) => SMALL_TYPE.test(`${type}`))) {
      const listing = this.list('list', kind, place.family, place.table, name);
      this.sets.set(key, listing.find((each) => each[kind])?.[kind]?.elem ?? []);
    }
    return this.sets.get(key);
  }

  private linesOf({ family, table }: Place): string[] {
    const tables = this.text().split(/^(?=table )/m);
    return (
      tables
        .find((each) => each.startsWith(`table ${family} ${table} {`))
        ?.split('\n')
        .slice(1) ?? []
    );
  }

  private isDormant(place: Place): boolean {
    const hasFlags = this.items.some(({ table }) => table?.flags !== undefined && table.name === place.table);
    return hasFlags && this.linesOf(place).some((line) => /^\tflags .*dormant/.test(line));
  }

  private devicesOf(chain: Chain): string[] {
    const lines = this.linesOf(chain);
    const start = lines.findIndex((line) => line.endsWith(` # handle ${chain.handle}`));
    const hook = lines.slice(start).find((line) => /^\s*type \w+ hook /.test(line)) ?? '';
    return / devices? (.*) priority /.exec(hook)?.[1]?.match(/[^\s",={}]+/g) ?? [];
  }
}
