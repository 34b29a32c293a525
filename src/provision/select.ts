/** Picks one domain from all that was offered. */
import { faultOf, MapceError } from '../errors';
import { MODES } from '../map/modes';
import type { Domain, Prefix6 } from '../map/types';
import { buildDomain } from './domain';
import { explainNoMatch, findMatches } from './match';
import type { Offer, Provisioning } from './offer';
import type { Preferences } from './resolve';

export interface SelectionProblem {
  readonly code: 'no-lease' | 'no-options' | 'no-matching-rule' | 'bad-rule';
  readonly message: string;
}

export type Selection = { readonly warnings: readonly string[] } & (
  | { readonly domain: Domain; readonly problem?: undefined }
  | { readonly domain?: undefined; readonly problem: SelectionProblem }
);

/** A server can send a thousand flawed rules; the log gets a few. */
const MAX_WARNINGS = 8;

function brief(warnings: readonly string[]): string[] {
  const more = warnings.length - MAX_WARNINGS;
  return more > 0 ? [...warnings.slice(0, MAX_WARNINGS), `${more} more warnings are not shown`] : [...warnings];
}

/** By the user's preference, then the provider's, then stock OpenWrt's; within a mechanism, by longest match. */
function candidates({ offers, priority = [] }: Provisioning, prefixes: readonly Prefix6[], { mode }: Preferences) {
  const order = [mode, ...priority, ...MODES];
  const rank = (offer: Offer): number => order.indexOf(offer.mode);
  return offers
    .flatMap((offer) => findMatches(offer, prefixes).map((matches) => ({ offer, matches })))
    .sort(
      (a, b) => rank(a.offer) - rank(b.offer) || b.matches[0].rule.prefix6.length - a.matches[0].rule.prefix6.length,
    );
}

function problemOf({ offers, faults }: Provisioning, prefixes: readonly Prefix6[], failure?: string): SelectionProblem {
  const message = failure ?? faults[0];
  if (message !== undefined) {
    const remedy = message.includes('; ') ? '' : '; "mapce decode" shows each field of the options';
    return { code: 'bad-rule', message: message + remedy };
  }
  if (prefixes.length === 0 && !offers.some(({ rules }) => rules.some((rule) => rule.endUserPrefix))) {
    return {
      code: 'no-lease',
      message: 'there is no end-user prefix; check that the line delegates or advertises one',
    };
  }
  if (offers.length > 0) return { code: 'no-matching-rule', message: explainNoMatch(offers, prefixes) };
  return {
    code: 'no-options',
    message:
      'there is no MAP-E, MAP-T or lw4o6 option (94, 95 or 96), nor one for DS-Lite (64); if the provider sends none, give its rules yourself',
  };
}

/** Never throws. Of several end-user prefixes that match equally well, the first is used. */
export function selectDomain(
  provisioning: Provisioning,
  prefixes: readonly Prefix6[],
  preferences: Preferences = {},
): Selection {
  const failures: string[] = [];
  const general = [...provisioning.faults, ...provisioning.warnings];
  for (const { offer, matches } of candidates(provisioning, prefixes, preferences)) {
    const notes: string[] = [];
    const warn = (message: string): void => void notes.push(message);
    const flaw = (message: string): void => {
      if (provisioning.strict) throw new MapceError(message);
      warn(message);
    };
    try {
      const domain = buildDomain(offer, matches, preferences, { warn, flaw });
      return { domain, warnings: brief([...failures, ...general, ...notes]) };
    } catch (error) {
      failures.push(faultOf(error));
    }
  }
  const problem = problemOf(provisioning, prefixes, failures[0]);
  return {
    problem,
    warnings: brief([...failures, ...general].filter((warning) => !problem.message.startsWith(warning))),
  };
}
