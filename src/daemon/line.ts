/** Between the client's binding and the line that the reconciler applies and stores. */

import type { Binding } from '../dhcp6/binding';
import { contains6, formatPrefix6 } from '../map/address';
import type { Domain } from '../map/types';
import type { Preferences } from '../provision/resolve';
import { selectDomain } from '../provision/select';
import type { Line } from '../state/line';

/** What the command line says about the line. */
export type Wishes = Pick<Line, 'name' | 'wan' | 'settings'> & { readonly preferences: Preferences };

type Outcome = Pick<Line, 'domain' | 'problem' | 'warnings'>;

const finite = (time: number): number | undefined => (Number.isFinite(time) ? time : undefined);

const isLinkLocal = (address: bigint): boolean => address >> 118n === 0x3fan;

const holderOf = ({ prefixes }: Binding, domain: Domain | undefined) =>
  domain && prefixes.find(({ prefix }) => contains6(prefix, domain.prefix));

function choose(binding: Binding, preferences: Preferences, previous: Line | undefined): Outcome {
  const running = holderOf(binding, previous?.domain) && previous?.domain;
  const { softwire } = binding;
  if (!softwire) {
    const problem = previous?.problem?.code === 'not-applied' ? undefined : previous?.problem;
    return { domain: running, problem, warnings: previous?.warnings ?? [] };
  }
  // One prefix at a time, since the binding's order counts for more than the length of a match.
  const prefixes = binding.prefixes.map(({ prefix }) => prefix);
  for (const prefix of prefixes) {
    const selection = selectDomain(softwire, [prefix], preferences);
    if (selection.domain) return selection;
  }
  const selection = selectDomain(softwire, prefixes, preferences);
  // Invalid input changes nothing: a rule that cannot work does not replace one that does.
  return selection.problem?.code === 'bad-rule' ? { ...selection, domain: running } : selection;
}

export function lineOf({ preferences, ...wishes }: Wishes, binding: Binding | undefined, previous?: Line): Line {
  const line = { ...wishes, source: 'dhcpv6' } as const;
  const [first] = binding?.prefixes ?? [];
  if (!binding || !first) {
    const message = previous?.lease
      ? `the lease of ${formatPrefix6(previous.lease.prefix)} has ended; waiting for a DHCPv6 server on ${line.wan} to give another`
      : `there is no lease yet; waiting for a DHCPv6 server on ${line.wan} to delegate a prefix`;
    return { ...line, problem: { code: 'no-lease', message }, warnings: [] };
  }
  const outcome = choose(binding, preferences, previous);
  const { prefix, validUntil } = holderOf(binding, outcome.domain) ?? first;
  const { server, from, renewAt, prefixes } = binding;
  return {
    ...line,
    ...outcome,
    lease: { prefix, server, renewAt: finite(renewAt), expiresAt: finite(validUntil) },
    settings: {
      ...line.settings,
      gateway: from !== undefined && isLinkLocal(from) ? from : undefined,
      unreachable: prefixes.map((held) => held.prefix),
    },
  };
}

/** The binding that an earlier client left in a stored line. T2 is not stored; it is put halfway from T1 to expiry. */
export function resumeBinding({ source, lease, settings }: Line): Binding | undefined {
  if (source !== 'dhcpv6' || !lease?.server) return undefined;
  const { prefix, server, renewAt = Infinity, expiresAt = Infinity } = lease;
  const prefixes = [{ prefix, preferredUntil: expiresAt, validUntil: expiresAt }];
  return { server, from: settings.gateway, prefixes, renewAt, rebindAt: (renewAt + expiresAt) / 2 };
}
