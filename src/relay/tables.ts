/** The rules as the tables that the data plane searches. */
import { Codec, type Values, viewOf } from '../datapath/relay/codec';
import { DOMAIN, RELAY_CONSTANTS, SHARE } from '../datapath/relay/layout';
import { MapceError } from '../errors';
import type { IPv4 } from '../map/types';
import type { SortedRules } from './order';
import { prefix4At } from './order';
import { type RelayDomain, RULE_CODEC } from './rules';
import { leaf, Trie } from './trie';

const { LEAF_HOST, LEAF_RULE, LEAF_SHARE } = RELAY_CONSTANTS;
/** 512 MB of rules. */
const MAX_PLACES = 2 ** 24;
const WELL_KNOWN_PREFIX = 0x0064ff9bn << 96n;

export type Tables = Readonly<Record<string, Uint8Array>>;

const bytesOf = (words: Uint32Array): Uint8Array => new Uint8Array(words.buffer, words.byteOffset, words.byteLength);

function domainValues({ mode, relay, legacy }: RelayDomain): Values<typeof DOMAIN> {
  return {
    relay: relay.address,
    relay_length: relay.length,
    identifier_shift: legacy ? 24 : 16,
    translate: mode === 'map-t',
    exact: Number(mode === 'lw4o6'),
    well_known_prefix: Number(relay.address === WELL_KNOWN_PREFIX && relay.length === 96),
  };
}

/** Gives each rule its place in the table. Those of one IPv4 prefix lie by their PSIDs, with gaps where none is. */
function placeRules({ rules, order4 }: SortedRules, trie: Trie) {
  const places = new Uint32Array(rules.count);
  const shares: Values<typeof SHARE>[] = [];
  let used = 0;
  for (let start = 0, end = 0; start < order4.length; start = end) {
    const first = order4[start] as number;
    const prefix = prefix4At(rules, first);
    const firstPsid = rules.get(first, 'psid');
    let lastPsid = firstPsid;
    for (; end < order4.length && rules.get(order4[end] as number, 'prefix4') === prefix.address; end++) {
      lastPsid = rules.get(order4[end] as number, 'psid');
      places[order4[end] as number] = used + lastPsid - firstPsid;
    }
    trie.insert(prefix, end - start === 1 ? leaf(LEAF_RULE, used) : leaf(LEAF_SHARE, shares.length));
    if (end - start > 1) {
      const [offset, psid_length] = [rules.get(first, 'offset'), rules.get(first, 'psid_length')];
      shares.push({ first_rule: used, first_psid: firstPsid, last_psid: lastPsid, offset, psid_length });
    }
    used += lastPsid - firstPsid + 1;
    if (used > MAX_PLACES) {
      throw new MapceError(
        `${rules.placeOf(first)}: the rules and the unused PSIDs between them exceed ${MAX_PLACES}; use shorter PSIDs, or leave fewer gaps`,
      );
    }
  }
  return { places, shares, used };
}

/** `hosts` are the machine's own addresses. `rowOf` gives the row of counters of the rule with an index. */
export function buildTables(sorted: SortedRules, hosts: readonly IPv4[], rowOf: (index: number) => number): Tables {
  const { rules, order6 } = sorted;
  const trie = new Trie();
  const { places, shares, used } = placeRules(sorted, trie);
  for (const address of hosts) trie.insert({ address, length: 32 }, leaf(LEAF_HOST));

  const { size } = RULE_CODEC;
  const [given, placed] = [new Uint8Array(rules.view.buffer), new Uint8Array(used * size)];
  const view = viewOf(placed);
  for (const index of order6) {
    const place = places[index] as number;
    placed.set(given.subarray(index * size, (index + 1) * size), place * size);
    RULE_CODEC.write(view, place, { row: rowOf(index) });
  }
  const domains = rules.domains.map(domainValues);
  return {
    mapce_trie: bytesOf(trie.words),
    mapce_shares: new Codec(SHARE).encode(shares),
    mapce_rules: placed,
    // No rule has domain 0, so any value serves there.
    mapce_domains: new Codec(DOMAIN).encode([...domains.slice(0, 1), ...domains]),
    mapce_order6: bytesOf(order6.map((index) => places[index] as number)),
  };
}
