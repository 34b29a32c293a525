/** All the rules of a relay. There may be millions, so they are kept as the bytes that the data plane reads. */
import { Codec, viewOf } from '../datapath/relay/codec';
import { RELAY_CONSTANTS, RULE } from '../datapath/relay/layout';
import { faultOf, MapceError } from '../errors';
import { contains6, formatIPv6, formatPrefix4, formatPrefix6 } from '../map/address';
import { splitEaBits } from '../map/mapping';
import { translates } from '../map/modes';
import type { Mode, Prefix6, Relay, Rule } from '../map/types';
import type { OfferedRule } from '../provision/offer';
import { asFmr, nameOf, type Preferences, resolveRule } from '../provision/resolve';
import type { Slice } from './source';

const MODES = ['map-t', 'map-e', 'lw4o6'] as const;
export const RULE_CODEC = new Codec(RULE);

/** Where rules come from. `name` stands in messages. */
export interface Source {
  readonly name?: string;
  readonly slices: Iterable<Slice>;
  readonly preferences: Preferences;
}

/** What many rules have in common. */
export interface RelayDomain {
  readonly mode: (typeof MODES)[number];
  /** The DMR, or the BR's address as a /128. */
  readonly relay: Prefix6;
  readonly legacy: boolean;
}

export interface RelayRule extends Rule {
  readonly domain: RelayDomain;
}

/** A domain whose rules name no relay gets that of the other rules, once all are read. */
interface Draft {
  readonly mode: RelayDomain['mode'];
  readonly legacy: boolean;
  readonly firstRule: number;
  relay: Prefix6 | undefined;
}

const isServed = (mode: Mode): mode is Draft['mode'] => MODES.some((each) => each === mode);

function prefixOf(relay: Relay | undefined): Prefix6 | undefined {
  if (!relay || translates(relay)) return relay?.dmr;
  if (relay.name) throw new MapceError(`the BR is given as the name ${relay.name}; a relay needs its address`);
  return { address: relay.br, length: 128 };
}

function forRelay(offered: OfferedRule, mode: Mode, preferences: Preferences): Rule {
  const { endUserPrefix: own } = offered;
  const resolved = asFmr(resolveRule(offered, mode, preferences, own));
  const bound = mode === 'lw4o6' && resolved.eaLength === 0 && own && contains6(resolved.prefix6, own);
  const rule = bound ? { ...resolved, prefix6: own } : resolved;
  if (rule.prefix6.length === 0) throw new MapceError(`${nameOf(offered)} names no subscriber; add ipv6prefix`);
  if (rule.psidLength === 0 && splitEaBits(rule.prefix4.length, rule.eaLength).psidBits > 0) {
    throw new MapceError(`${nameOf(offered)} gives each port to several subscribers; lower its offset`);
  }
  return rule;
}

export class RuleSet {
  count = 0;
  readonly warnings = new Set<string>();
  /** A rule's `domain` counts from 1. */
  readonly domains: readonly RelayDomain[];
  view = viewOf(new Uint8Array(64 * RULE_CODEC.size));
  /** For each rule its line, and in the lowest bit whether it is an FMR. */
  private notes = new Uint32Array(64);
  private readonly drafts: Draft[] = [];

  /** Throws at the first rule that cannot work by itself. */
  constructor(private readonly source: Source) {
    for (const slice of source.slices) this.addSlice(slice);
    if (this.count === 0) throw new MapceError('there is no MAP-E, MAP-T or lw4o6 rule; a relay needs at least one');
    this.domains = this.drafts.map((draft) => ({
      mode: draft.mode,
      relay: draft.relay ?? this.soleRelay(draft),
      legacy: draft.legacy,
    }));
  }

  get<Name extends keyof typeof RULE>(index: number, name: Name) {
    return RULE_CODEC.get(this.view, index, name);
  }

  at(index: number): RelayRule {
    return {
      prefix6: { address: this.get(index, 'prefix6'), length: this.get(index, 'prefix6_length') },
      prefix4: { address: this.get(index, 'prefix4'), length: this.get(index, 'prefix4_length') },
      eaLength: this.get(index, 'ea_length'),
      offset: this.get(index, 'offset'),
      psidLength: this.get(index, 'psid_length'),
      ...(this.get(index, 'explicit') ? { psid: this.get(index, 'psid') } : {}),
      fmr: Boolean((this.notes[index] ?? 0) & 1),
      domain: this.domains[this.get(index, 'domain') - 1] as RelayDomain,
    };
  }

  /** Such as "rules.csv line 3", or "rule 2" for rule text. */
  placeOf(index: number): string {
    const { name } = this.source;
    const line = (this.notes[index] ?? 0) >>> 1;
    return line && name ? `${name} line ${line}` : `rule ${index + 1}${name ? ` of ${name}` : ''}`;
  }

  private addSlice({ provisioning, linesBefore }: Slice): void {
    const { source } = this;
    const { offers, faults, warnings } = provisioning;
    if (faults[0]) throw new MapceError(faults[0]);
    for (const warning of warnings) this.warnings.add(warning);
    const seen = new Set<OfferedRule>();
    for (const { mode, rules } of offers) {
      if (!isServed(mode)) {
        this.warnings.add(`the ${mode} rule is skipped, as a relay serves only ${MODES.join(', ')}`);
        continue;
      }
      let last: { readonly relay: Relay | undefined; readonly legacy: boolean; readonly domain: number } | undefined;
      for (const listed of rules) {
        const offered = linesBefore ? { ...listed, line: (listed.line ?? 0) + linesBefore } : listed;
        try {
          if (seen.has(listed)) throw new MapceError(`${nameOf(offered)} fits several mechanisms; add its type`);
          if (!listed.relay) seen.add(listed);
          const { relay } = offered;
          const legacy = Boolean(source.preferences.legacy || offered.legacy);
          if (!last || last.relay !== relay || last.legacy !== legacy)
            last = { relay, legacy, domain: this.domainFor(mode, prefixOf(relay), legacy) };
          this.add(forRelay(offered, mode, source.preferences), last.domain, offered.line ?? 0);
        } catch (error) {
          const place = source.name && offered.line ? `${source.name} line ${offered.line}: ` : '';
          throw new MapceError(place + (place ? faultOf(error).replace(/ \(line \d+\)/, '') : faultOf(error)));
        }
      }
    }
  }

  private domainFor(mode: Draft['mode'], relay: Prefix6 | undefined, legacy: boolean): number {
    const isSame = (draft: Draft): boolean =>
      draft.mode === mode &&
      draft.legacy === legacy &&
      draft.relay?.address === relay?.address &&
      draft.relay?.length === relay?.length;
    const domain =
      this.drafts.findIndex(isSame) + 1 || this.drafts.push({ mode, relay, legacy, firstRule: this.count });
    if (domain <= RELAY_CONSTANTS.MAX_DOMAINS) return domain;
    throw new MapceError(
      `there are more than ${RELAY_CONSTANTS.MAX_DOMAINS} BR addresses and DMRs; let rules share them`,
    );
  }

  private soleRelay({ mode, firstRule }: Draft): Prefix6 {
    const [first, ...rest] = this.drafts.flatMap((other) => (other.mode === mode && other.relay ? [other.relay] : []));
    if (first && rest.every(({ address, length }) => address === first.address && length === first.length))
      return first;
    const key = mode === 'map-t' ? 'dmr' : 'br';
    const others = first ? ', and those of the other rules differ' : '';
    throw new MapceError(`${this.placeOf(firstRule)}: the rule has no ${key}${others}; add ${key}`);
  }

  private add(rule: Rule, domain: number, line: number): void {
    if (this.count === this.notes.length) {
      const [bytes, notes] = [new Uint8Array(2 * this.view.byteLength), new Uint32Array(2 * this.count)];
      bytes.set(new Uint8Array(this.view.buffer));
      notes.set(this.notes);
      [this.view, this.notes] = [viewOf(bytes), notes];
    }
    RULE_CODEC.write(this.view, this.count, {
      prefix6: rule.prefix6.address,
      prefix4: rule.prefix4.address,
      psid: rule.psid ?? 0,
      domain,
      prefix6_length: rule.prefix6.length,
      prefix4_length: rule.prefix4.length,
      ea_length: rule.eaLength,
      offset: rule.psidLength > 0 ? rule.offset : 0,
      psid_length: rule.psidLength,
      explicit: Number(rule.psid !== undefined),
    });
    this.notes[this.count++] = 2 * line + Number(rule.fmr);
  }
}

export interface DomainSummary {
  readonly mode: RelayDomain['mode'];
  readonly br?: string;
  readonly dmr?: string;
  readonly legacy: boolean;
}

/** A rule as plain JSON, with the keys of `calc --json`. */
export interface RuleSummary extends DomainSummary {
  readonly ipv6_prefix: string;
  readonly ipv4_prefix: string;
  readonly ea_length: number;
  readonly psid_offset: number;
  readonly psid_length: number;
  /** Only if the rule states it. */
  readonly psid?: number;
}

export function summarizeDomain({ mode, relay, legacy }: RelayDomain): DomainSummary {
  return { mode, ...(mode === 'map-t' ? { dmr: formatPrefix6(relay) } : { br: formatIPv6(relay.address) }), legacy };
}

export function summarizeRule({
  domain,
  prefix6,
  prefix4,
  eaLength,
  offset,
  psidLength,
  psid,
}: RelayRule): RuleSummary {
  return {
    ...summarizeDomain(domain),
    ipv6_prefix: formatPrefix6(prefix6),
    ipv4_prefix: formatPrefix4(prefix4),
    ea_length: eaLength,
    psid_offset: offset,
    psid_length: psidLength,
    ...(psid === undefined ? {} : { psid }),
  };
}
