/** The settings that a relay may expect in place of the line's own. */
import { derive } from '../../map/mapping';
import { isMapMode, translates } from '../../map/modes';
import { hasPort } from '../../map/ports';
import type { Domain, PortSet } from '../../map/types';
import { withoutReservations } from '../../plan/settings';
import type { Line } from '../../state/line';
import type { Change } from '../platform';

/** Those of lw4o6 and some MAP-T providers, of the drafts, and of RFC 7597. */
const OFFSETS = [0, 4, 6];
const DRAFT_OFFSET = 4;

export interface Alternative {
  readonly line: Line;
  readonly description: string;
  readonly change: Change;
}

/** The port sets of the same PSID at the other usual offsets. */
export function rivalSets(set: PortSet): PortSet[] {
  const fits = (offset: number): boolean =>
    set.psidLength > 0 && offset !== set.offset && offset + set.psidLength <= 16;
  return OFFSETS.filter(fits).map((offset) => ({ ...set, offset }));
}

/** The sets of different offsets overlap, so only an answer on a port of no other set proves the offset right. */
export function provesOffset(set: PortSet, port: number): boolean {
  return !rivalSets(set).some((rival) => hasPort(rival, port));
}

function variant(line: Line, domain: Domain, offset: number, legacy: boolean): Alternative {
  const bmr = { ...domain.bmr, offset };
  const isShared = domain.ports.psidLength > 0;
  const identifier = `the ${legacy ? 'legacy' : 'standard'} identifier`;
  return {
    line: { ...line, domain: { ...domain, bmr, legacy, ...derive(bmr, domain.prefix, legacy) } },
    description: isShared ? `offset ${offset} with ${identifier}` : identifier,
    // The identifier moves the default offset, so the offset is named even where it stays.
    change: {
      ...(isShared && { offset: `${offset}` }),
      ...(legacy !== domain.legacy && { legacy: legacy ? '1' : undefined }),
    },
  };
}

/** Each differs from the line on the wire. The drafts' identifier goes with the drafts' offset, so such pairs lead. */
export function alternativesTo(line: Line, domain: Domain): Alternative[] {
  // Trials go through the relay, and a reservation may not fit another set.
  const [bare, spoke] = [
    { ...line, settings: withoutReservations(line.settings) },
    { ...domain, fmrs: [] },
  ];
  const offsets = [domain.ports.offset, ...rivalSets(domain.ports).map(({ offset }) => offset)];
  const isOdd = ({ offset, legacy }: { offset: number; legacy: boolean }): number =>
    Number(legacy !== (offset === DRAFT_OFFSET));
  const variants = (isMapMode(domain.relay.mode) ? offsets : [])
    .flatMap((offset) => [false, true].map((legacy) => ({ offset, legacy })))
    .sort((a, b) => isOdd(a) - isOdd(b))
    .map(({ offset, legacy }) => variant(bare, spoke, offset, legacy))
    .filter(({ line: { domain: other } }) => other?.ipv6 !== domain.ipv6 || other.ports.offset !== domain.ports.offset);
  if (translates(domain.relay) || line.settings.encapLimit === undefined) return variants;
  const plain = { ...line, settings: { ...line.settings, encapLimit: undefined } };
  return [{ line: plain, description: 'no encapsulation limit', change: { 'encap-limit': undefined } }, ...variants];
}
