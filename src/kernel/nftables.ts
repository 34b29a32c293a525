/** The domain's nftables table. */
import type { Host } from '../host/host';
import { TABLE_PREFIX } from '../plan/names';
import {
  ALL_FEATURES,
  type Features,
  type Nat,
  type Ruleset,
  renderRuleset,
  UNSOLICITED_COUNTER,
} from '../plan/ruleset';
import { commandStep, type Step } from './step';
import { run, toolFailure } from './tools';

/** How nft's error shows that the kernel lacks a feature, and what the user loses by it. */
const LACKS: readonly { feature: keyof Features; symptom: RegExp; warning: string }[] = [
  {
    feature: 'timeouts',
    symptom: /ct timeout|limit rate/,
    warning:
      "this kernel has no per-flow timeouts, so the system's apply; raise net.netfilter.nf_conntrack_udp_timeout to 120",
  },
  {
    feature: 'sockets',
    symptom: /socket transparent/,
    warning:
      "this kernel lacks nft_socket, so the LAN cannot reach forwards that match on the map device; match on the line's address",
  },
];

/** The table as nft prints it, without the members of its sets, or undefined if there is none. */
export function listTable(host: Host, table: string): string | undefined {
  const argv = ['nft', '--terse', 'list', 'table', 'ip', table];
  const { status, stdout, stderr } = host.exec(argv);
  if (status === 0) return stdout;
  if (/No such file|does not exist/.test(stderr)) return undefined;
  throw toolFailure(argv, status, stderr);
}

function holds(listing: string, { digest, ruleCount }: Ruleset): boolean {
  return listing.split(`comment "${digest}"`).length - 1 === ruleCount && !listing.includes('flags dormant');
}

/** Leaves out what the kernel turns out to lack, and returns the warnings about that. */
function writeRuleset(host: Host, nat: Nat, features: Features): string[] {
  const argv = ['nft', '-f', '-'];
  const { status, stderr } = host.exec(argv, renderRuleset(nat, features).text);
  if (status === 0) return [];
  const lack = LACKS.find(({ feature, symptom }) => features[feature] && symptom.test(stderr));
  if (!lack) throw toolFailure(argv, status, stderr);
  return [lack.warning, ...writeRuleset(host, nat, { ...features, [lack.feature]: false })];
}

export function rulesetSteps(host: Host, nat: Nat): Step[] {
  const listing = listTable(host, nat.table) ?? '';
  const features = { timeouts: listing.includes('ct timeout set'), sockets: listing.includes('socket transparent') };
  if (holds(listing, renderRuleset(nat, features))) return [];
  const apply = (): string | undefined => writeRuleset(host, nat, ALL_FEATURES).join('; ') || undefined;
  return [{ part: 'ruleset', action: `write the nftables table ${nat.table}`, apply }];
}

export function removeTableSteps(host: Host, table: string): Step[] {
  if (listTable(host, table) === undefined) return [];
  return [commandStep(host, 'ruleset', `delete the nftables table ${table}`, ['nft', 'delete', 'table', 'ip', table])];
}

/** The names of the domains that have a table. */
export function namesWithTables(host: Host): string[] {
  // Asked for the tables, nft would load the members of every set.
  const tables = run(host, ['nft', 'list', 'chains', 'ip']).matchAll(
    new RegExp(`^table ip ${TABLE_PREFIX}([\\w-]+) \\{$`, 'gm'),
  );
  return [...tables].map(([, name = '']) => name);
}

/** Packets for a port of the pool that no flow was waiting for. */
export function countUnsolicited(host: Host, table: string): number {
  const counter = new RegExp(`counter ${UNSOLICITED_COUNTER} \\{\\s*packets (\\d+)`);
  return Number(counter.exec(listTable(host, table) ?? '')?.[1] ?? 0);
}
