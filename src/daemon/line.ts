/** Between the client's binding and the line that the reconciler applies and stores. */

import type { Binding } from '../dhcp6/binding';
import { contains6, formatIPv6, formatPrefix6 } from '../map/address';
import type { Domain, IPv6, Prefix6 } from '../map/types';
import { choose } from '../provision/choice/choose';
import { type Access, hasIPv4By, SOURCES, type Source } from '../provision/choice/sources';
import type { Finding } from '../provision/discovery/findings';
import { isFarAddress } from '../provision/discovery/net';
import type { Provisioning } from '../provision/offer';
import type { Preferences } from '../provision/resolve';
import { type Selection, selectDomain } from '../provision/select';
import type { Line } from '../state/line';
import type { Whereabouts } from './scout';

/** What the command line says about the line. */
export type Wishes = Pick<Line, 'name' | 'wan' | 'settings'> & {
  readonly preferences: Preferences;
  readonly rules?: Provisioning | undefined;
  readonly off?: readonly Source[];
  readonly access?: Access;
  /** In place of the line's own DNS servers. */
  readonly dns?: readonly string[];
};

/** A line that delegates nothing, and advertises a /64. */
export interface Link extends Whereabouts {
  readonly softwire: Provisioning;
  readonly until: number;
}

/** What is known of the line beside its lease. */
export interface Surroundings {
  readonly link?: Link | undefined;
  finding(key: string): Finding | undefined;
  /** The device by which the line has IPv4 already. */
  otherWay(): string | undefined;
}

type Outcome = Pick<Line, 'domain' | 'problem' | 'warnings' | 'source' | 'sources' | 'update'>;

const finite = (time: number): number | undefined => (Number.isFinite(time) ? time : undefined);

const gatewayOf = ({ from }: Binding): IPv6 | undefined =>
  from !== undefined && from >> 118n === 0x3fan ? from : undefined;

const holderOf = ({ prefixes }: Binding, domain: Domain | undefined) =>
  domain && prefixes.find(({ prefix }) => contains6(prefix, domain.prefix));

/** One prefix at a time, since the binding's order counts for more than the length of a match. */
function select(rules: Provisioning, prefixes: readonly Prefix6[], preferences: Preferences): Selection {
  for (const prefix of prefixes) {
    const selection = selectDomain(rules, [prefix], preferences);
    if (selection.domain) return selection;
  }
  return selectDomain(rules, prefixes, preferences);
}

function outcomeOf(
  wishes: Wishes,
  prefixes: readonly Prefix6[],
  leased: Provisioning | undefined,
  previous: Line | undefined,
  around: Surroundings | undefined,
): Outcome {
  const running = prefixes.some((prefix) => previous?.domain && contains6(prefix, previous.domain.prefix))
    ? previous?.domain
    : undefined;
  if (!leased) {
    const { source = 'dhcpv6', sources, problem, warnings = [] } = previous ?? {};
    return {
      source,
      sources,
      domain: running,
      problem: problem?.code === 'not-applied' ? undefined : problem,
      warnings,
    };
  }
  const choice = choose({
    own: () => wishes.rules,
    leased,
    select: (rules) => select(rules, prefixes, wishes.preferences),
    off: around ? (wishes.off ?? []) : SOURCES.slice(2),
    hasUpdateUrl: Boolean(wishes.access?.update_url),
    otherWay() {
      const device = around?.otherWay();
      return device ? hasIPv4By(device) : undefined;
    },
    finding: (key) => around?.finding(key),
    previous: () => previous && { source: previous.source, sources: previous.sources, domain: running },
  });
  // Invalid input changes nothing: a rule that cannot work does not replace one that does.
  return choice.problem?.code === 'bad-rule' ? { ...choice, domain: running } : choice;
}

export function lineOf(wishes: Wishes, binding: Binding | undefined, previous?: Line, around?: Surroundings): Line {
  const { name, wan, settings } = wishes;
  const [first] = binding?.prefixes ?? [];
  if (!binding && around?.link) {
    const { prefix, softwire, gateway } = around.link;
    return {
      name,
      wan,
      ...outcomeOf(wishes, [prefix], softwire, previous, around),
      settings: { ...settings, gateway },
    };
  }
  if (!binding || !first) {
    if (previous?.problem?.code === 'no-lease') return previous;
    const message = previous?.lease
      ? `the lease of ${formatPrefix6(previous.lease.prefix)} has ended; waiting for a DHCPv6 server on ${wan} to give another`
      : `there is no lease yet; waiting for a DHCPv6 server on ${wan} to delegate a prefix`;
    return { name, wan, settings, source: 'dhcpv6', problem: { code: 'no-lease', message }, warnings: [] };
  }
  const prefixes = binding.prefixes.map((held) => held.prefix);
  const outcome = outcomeOf(wishes, prefixes, binding.softwire, previous, around);
  const { prefix, validUntil } = holderOf(binding, outcome.domain) ?? first;
  return {
    name,
    wan,
    ...outcome,
    lease: { prefix, server: binding.server, renewAt: finite(binding.renewAt), expiresAt: finite(validUntil) },
    settings: { ...settings, gateway: gatewayOf(binding), unreachable: prefixes },
  };
}

/** Where questions are asked from. Undefined without a prefix. */
export function whereaboutsOf(
  { dns = [] }: Wishes,
  binding: Binding | undefined,
  { lease }: Line,
  link: Link | undefined,
): Whereabouts | undefined {
  const where =
    binding && lease
      ? {
          prefix: lease.prefix,
          dns: (binding.dns ?? []).map(formatIPv6).filter(isFarAddress),
          gateway: gatewayOf(binding),
          renewals: binding.renewAt,
        }
      : link;
  return where && dns.length > 0 ? { ...where, dns } : where;
}

/** The binding that an earlier client left in a stored line. T2 is not stored; it is put halfway from T1 to expiry. */
export function resumeBinding({ source, sources, lease, settings }: Line): Binding | undefined {
  if ((source === 'static' && sources?.[0]?.source !== 'static') || !lease?.server) return undefined;
  const { prefix, server, renewAt = Infinity, expiresAt = Infinity } = lease;
  const prefixes = [{ prefix, preferredUntil: expiresAt, validUntil: expiresAt }];
  return { server, from: settings.gateway, prefixes, renewAt, rebindAt: (renewAt + expiresAt) / 2 };
}
