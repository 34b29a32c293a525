/** Chooses among the sources. It sends nothing: it says which answers it depends on, and goes by those that it has. */
import { faultOf } from '../../errors';
import { parseIPv6, parsePrefix6 } from '../../map/address';
import { translates } from '../../map/modes';
import type { Domain, Mode } from '../../map/types';
import { builtInRules } from '../builtin';
import { type Finding, NAME } from '../discovery/findings';
import { readAnswer } from '../hb46pp/answer';
import { carrierOffer, dmrRelay, NOTHING, type Provisioning } from '../offer';
import type { Selection } from '../select';
import type { Report, Source, SourceReport } from './sources';

interface Problem {
  readonly code: NonNullable<Selection['problem']>['code'] | 'no-relay' | 'not-needed';
  readonly message: string;
}

interface Result {
  readonly domain?: Domain | undefined;
  readonly problem?: Problem | undefined;
  readonly warnings: readonly string[];
}

export interface Choice extends Result {
  readonly source: Source;
  readonly sources?: readonly SourceReport[] | undefined;
  readonly update?: Report | undefined;
}

export interface Situation {
  /** The user's rules. Throws if they cannot be read. */
  own(): Provisioning | undefined;
  /** What DHCPv6 offers, or why that is unknown. Nothing is asked until it is known. */
  readonly leased: Provisioning | string;
  /** Applies the line's prefixes and the user's preferences. */
  select(rules: Provisioning, source: Source): Selection;
  readonly off: readonly Source[];
  readonly hasUpdateUrl?: boolean;
  /** Mechanisms that another package sees to. */
  readonly taken?: readonly Mode[];
  /** How the line has IPv4 already, or may have in a moment. */
  otherWay(): Report | undefined;
  /** Asking also says that the answer is to be kept fresh. */
  finding(key: string): Finding | undefined;
  /** The choice before this one, with its domain only if that prefix is still held. */
  previous(): Partial<Choice> | undefined;
}

const KEPT = ', as before the upgrade';
const WAITING = 'waiting for the answer';

const without = (rules: Provisioning, modes: readonly Mode[] = []): Provisioning => ({
  ...rules,
  offers: rules.offers.filter(({ mode }) => !modes.includes(mode)),
});

/** A mechanism whose relay has no address gives way to the next. */
function withAddress(situation: Situation, rules: Provisioning, source: Source): Result {
  const selection = situation.select(rules, source);
  const { domain, warnings } = selection;
  if (!domain || translates(domain.relay) || !domain.relay.name) return selection;
  const { mode, name } = domain.relay;
  const { value, note, failed } = situation.finding(NAME + name) ?? {};
  const stale = failed ? [`${note}; its last address stays in use`] : [];
  if (value)
    return { domain: { ...domain, relay: { mode, name, br: parseIPv6(value) } }, warnings: [...warnings, ...stale] };
  if (!note) {
    const running = situation.previous()?.domain;
    const problem = { code: 'no-options', message: `the address of ${name} is being looked up; ${WAITING}` } as const;
    return running ? { domain: running, warnings } : { problem, warnings };
  }
  const next = withAddress(situation, without(rules, [mode]), source);
  if (next.domain) return { ...next, warnings: [`${mode} is not used, as ${note}`, ...next.warnings] };
  return { problem: { code: 'no-relay', message: `${note}; check the name, or give the relay's address` }, warnings };
}

function reportOf({ domain, problem }: Result, { offers, priority = [] }: Provisioning, suffix: string): Report {
  if (!domain)
    return { state: problem?.message.endsWith(WAITING) ? 'asking' : 'failed', detail: `${problem?.message}` };
  const { mode } = domain.relay;
  const modes = new Set(offers.map((offer) => offer.mode));
  const order = priority.find((each) => modes.has(each)) === mode ? "the provider's order" : 'preference and fit';
  return {
    state: 'used',
    detail: `${mode}${modes.size > 1 ? ` of ${[...modes].join(', ')}, by ${order}` : ''}${suffix}`,
  };
}

class Chooser {
  readonly sources: SourceReport[] = [];
  /** The first source that had rules, and could not make a domain of them. */
  private failure: Choice | undefined;

  constructor(private readonly situation: Situation) {}

  private note(source: Source, state: Report['state'], detail: string): undefined {
    this.sources.push({ source, state, detail });
  }

  private isOff(source: Source): boolean {
    const isOff = this.situation.off.includes(source);
    if (isOff) this.note(source, 'off', 'turned off');
    return isOff;
  }

  /** Undefined if the next source is to be tried. */
  private attempt(source: Source, rules: Provisioning, suffix = ''): Choice | undefined {
    const result = withAddress(this.situation, rules, source);
    const report = reportOf(result, rules, suffix);
    this.sources.push({ source, ...report });
    if (report.state !== 'failed') return { ...result, source };
    this.failure ??= { ...result, source };
    return undefined;
  }

  private own(): Choice | undefined {
    try {
      const rules = this.situation.own();
      return rules && this.attempt('static', rules);
    } catch (error) {
      this.failure = { source: 'static', problem: { code: 'bad-rule', message: faultOf(error) }, warnings: [] };
      return this.note('static', 'failed', faultOf(error));
    }
  }

  /** Releases that knew no DS-Lite stored no `sources`. A line of theirs keeps its mechanism. */
  private leased(rules: Provisioning): Choice | undefined {
    const { situation } = this;
    if (!rules.offers.some(({ mode }) => mode === 'dslite')) return this.attempt('dhcpv6', rules);
    const { domain, source, sources } = situation.previous() ?? {};
    const rest = without(rules, ['dslite']);
    const isKept = domain && source === 'dhcpv6' && (sources?.some(({ detail }) => detail.endsWith(KEPT)) ?? true);
    if (isKept && rest.offers.length > 0) return this.attempt('dhcpv6', rest, KEPT);
    const stock = situation.taken?.includes('dslite') && 'the package ds-lite is installed, and sees to it';
    const other = stock ? ({ state: 'skipped', detail: stock } as const) : situation.otherWay();
    if (!other) return this.attempt('dhcpv6', rules);
    return rest.offers.length > 0
      ? this.attempt('dhcpv6', rest)
      : this.standBack('dhcpv6', other, 'dslite is offered, but ');
  }

  private standBack(source: Source, { state, detail }: Report, start = ''): Choice {
    this.note(source, state, start + detail);
    const problem = { code: state === 'asking' ? 'no-options' : 'not-needed', message: start + detail } as const;
    return this.failure ?? { source: 'dhcpv6', problem, warnings: [] };
  }

  private hb46pp(): Choice | undefined {
    const finding = this.situation.finding('hb46pp');
    if (!finding) return this.note('hb46pp', 'asking', WAITING);
    if (!finding.value) return this.note('hb46pp', finding.failed ? 'failed' : 'none', `${finding.note}`);
    const { rules, provider } = readAnswer(finding.value);
    const stale = finding.note
      ? [`${finding.failed ? "HB46PP's last answer stays in use, as " : ''}${finding.note}`]
      : [];
    const usable = {
      ...without(
        rules,
        this.situation.taken?.filter((mode) => mode === '464xlat'),
      ),
      warnings: [...rules.warnings, ...stale],
    };
    if (usable.offers.length > 0) return this.attempt('hb46pp', usable, `, from ${provider}`);
    return this.note('hb46pp', 'none', [`${provider} offers this line nothing`, ...usable.warnings].join(', and '));
  }

  private builtin(): Choice | undefined {
    const rules = builtInRules();
    if (this.situation.select(rules, 'builtin').domain)
      return this.attempt('builtin', rules, ', as the prefix is of v6plus');
    return this.note('builtin', 'none', 'the prefix is not of v6plus');
  }

  private nat64(): Choice | undefined {
    if (this.situation.taken?.includes('464xlat'))
      return this.note('nat64', 'skipped', 'the package 464xlat is installed, and sees to it');
    const finding = this.situation.finding('nat64');
    if (!finding) return this.note('nat64', 'asking', WAITING);
    if (!finding.value) return this.note('nat64', 'none', `${finding.note}`);
    const offer = carrierOffer(dmrRelay(parsePrefix6(finding.value), '464xlat'));
    return this.attempt('nat64', { ...NOTHING, offers: [offer] }, `, ${finding.note}`);
  }

  /** The built-in rules serve while HB46PP is being asked: their lines have none, and need not wait to hear that. */
  private discovered(isProvisioned: boolean): Choice | undefined {
    const later = (['hb46pp', 'builtin', 'nat64'] as const).filter((source) => !isProvisioned || source === 'builtin');
    const first = later.find((source) => !this.situation.off.includes(source));
    const other = first && this.situation.otherWay();
    if (other) return this.standBack(first, other);
    for (const source of later) {
      if (source === 'nat64' && this.sources.some(({ state }) => state === 'asking')) break;
      const choice = this.isOff(source) ? undefined : this[source]();
      if (choice) return choice;
    }
    return undefined;
  }

  private provided(): Choice | undefined {
    const { leased } = this.situation;
    const source = 'dhcpv6';
    if (typeof leased === 'string')
      return this.failure ?? { source, problem: { code: 'no-lease', message: leased }, warnings: [] };
    const isProvisioned = !this.isOff(source) && leased.offers.length + leased.faults.length > 0;
    const choice = isProvisioned ? this.leased(leased) : undefined;
    if (choice) return choice;
    const bare = this.situation.select({ ...NOTHING, warnings: leased.warnings }, source);
    // A flawed rule changes nothing, so no other source takes its place.
    if (bare.problem?.code === 'no-lease' || this.failure?.problem?.code === 'bad-rule')
      return this.failure ?? { ...bare, source };
    if (!isProvisioned && !this.situation.off.includes(source))
      this.note(source, 'none', 'it has no option 64, 94, 95 or 96');
    const found = this.discovered(isProvisioned) ?? this.failure;
    if (found || !this.sources.some(({ state }) => state === 'asking')) return found ?? { ...bare, source };
    const message = `DHCPv6 gives no rule, so the other sources are being asked; ${WAITING}`;
    return { source, problem: { code: 'no-options', message }, warnings: bare.warnings };
  }

  choose(): Choice {
    const choice = this.own() ?? (this.provided() as Choice);
    const { failure } = this;
    if (!failure || !choice.domain) return choice;
    const which =
      choice.source === 'builtin'
        ? 'built-in rules'
        : `rules from ${choice.source === 'dhcpv6' ? 'DHCPv6' : choice.source.toUpperCase()}`;
    return { ...choice, warnings: [`the ${which} are used, as ${failure.problem?.message}`, ...choice.warnings] };
  }
}

/** Never throws. */
export function choose(situation: Situation): Choice {
  const chooser = new Chooser(situation);
  const choice = { ...chooser.choose(), sources: chooser.sources };
  if (!choice.domain || !situation.hasUpdateUrl) return choice;
  const { note = WAITING, failed, due } = situation.finding('update') ?? {};
  const update = { state: failed ? 'failed' : due ? 'used' : 'asking', detail: note } as const;
  return {
    ...choice,
    update,
    warnings: [...choice.warnings, ...(failed ? [`${note}; check the update URL and its password`] : [])],
  };
}
