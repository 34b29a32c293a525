/** The table that gives outgoing flows the ports that the owner's NAT rules and miniupnpd's mappings name. */

import { faultOf } from '../../errors';
import type { Host } from '../../host/host';
import { run } from '../../kernel/tools';
import { digestText } from '../../plan/digest';
import type { Mapping } from '../upnp/mappings';
import { hasLearned, learningChains, mapDeclarations, probingChains, type Share, sourceRule } from '../upnp/way-out';

/** No domain's table has such a name. */
export const NAT_TABLE = 'mapce_fw4';

export interface NatTable {
  readonly ownersRules: readonly string[];
  readonly upnp?: { readonly share: Share; readonly mappings: readonly Mapping[] } | undefined;
}

const REMOVAL = `add table ip ${NAT_TABLE}\ndelete table ip ${NAT_TABLE}\n`;

/** Empty if there is no such table. In numbers, because the protocols' names depend on /etc/protocols. */
export function listNatTable(host: Host): string {
  return host.exec(['nft', '--numeric', 'list', 'table', 'ip', NAT_TABLE]).stdout;
}

function render({ ownersRules, upnp }: NatTable, upnpChains: typeof probingChains) {
  const rules = [...ownersRules, ...(upnp ? [sourceRule(upnp.share)] : [])];
  const chains = {
    postrouting: ['type nat hook postrouting priority srcnat - 2', ...rules],
    ...(upnp && upnpChains(upnp.share)),
  };
  const mark = ` comment "${digestText(JSON.stringify(chains))}"`;
  const body = Object.entries(chains).flatMap(([name, lines]) => [
    `chain ${name} {`,
    ...lines.map((line) => (line.startsWith('type ') ? line : `${line}${mark}`)),
    '}',
  ]);
  const maps = upnp ? mapDeclarations(upnp.mappings) : [];
  const text = `${REMOVAL}table ip ${NAT_TABLE} {\n${[...maps, ...body].join('\n')}\n}\n`;
  const isIn = (listing: string): boolean =>
    listing.split(mark).length === text.split(mark).length && (!upnp || hasLearned(listing, upnp.mappings));
  return { text, isIn };
}

/** `listing` is older than the mappings, so that a mapping which came in between is not taken for a stale one. */
export function keepNatTable(host: Host, table: NatTable, listing: string): void {
  const load = (text: string): void => void run(host, ['nft', '-f', '-'], text);
  if (table.ownersRules.length === 0 && !table.upnp) {
    if (listing) load(REMOVAL);
    return;
  }
  const full = render(table, probingChains);
  if (full.isIn(listing)) return;
  try {
    load(full.text);
  } catch (error) {
    // A kernel without `dup`, which the doctor reports.
    faultOf(error);
    const plain = render(table, learningChains);
    if (!plain.isIn(listing)) load(plain.text);
  }
}
