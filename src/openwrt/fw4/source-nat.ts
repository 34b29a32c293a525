/**
 * The owner's NAT rules. On a shared address mapce's NAT has to run ahead of fw4's, whose masquerade would pick ports
 * outside the set. So the rules that name reserved ports are repeated ahead of both, with the conditions that fw4 made.
 */
import { formatIPv4 } from '../../map/address';
import type { PortRange } from '../../map/types';
import { deviceName } from '../../plan/names';
import type { Wanted } from '../lines/wanted';
import type { Chains } from './chains';

const RULE =
  /^((?:[^"]|"[^"]*")*?)\b(?:accept|masquerade|snat (?:ip )?to ([\d.]*)(?::(\d+)(?:-(\d+))?)?)(?: comment "[^"]*")?$/;

/** A named set belongs to fw4's table. */
const isForeign = (conditions: string): boolean => /\bip6\b|nfproto ipv6|@[\w-]+(?: |$)/.test(conditions);

/** A rule that cannot be honoured still keeps its flows from the later ones, and leaves them to the pool. */
function repeat(rule: string, device: string, address: string, reserved: readonly PortRange[]): string[] {
  const [matched, conditions = '', to, low, high = low] = RULE.exec(rule) ?? [];
  if (!matched || isForeign(conditions)) return [];
  const isHonoured =
    (to === address || to === '') && reserved.some(([from, upTo]) => from <= Number(low) && Number(high) <= upTo);
  const words = conditions.replace(/meta nfproto ipv4 |counter /g, '');
  return [`oifname "${device}" ${words}${isHonoured ? `snat to ${address}:${low}-${high}` : 'accept'}`];
}

export function sourceNatRules(chains: Chains, { line, zone, reservations }: Wanted): string[] {
  const reserved = reservations.flatMap(({ kind, reserved }) => (kind === 'NAT rule' ? reserved : []));
  if (!line.domain || reserved.length === 0) return [];
  const address = formatIPv4(line.domain.ipv4.address);
  const rules = [...chains('srcnat'), ...chains(`srcnat_${zone}`)].flatMap((rule) =>
    repeat(rule, deviceName(line.name), address, reserved),
  );
  return rules.slice(0, rules.map((rule) => rule.endsWith('accept')).lastIndexOf(false) + 1);
}
