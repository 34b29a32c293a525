/** The whole status page as a function of what is known. */
import type { Check } from '../../doctor/check';
import { isMapMode } from '../../map/modes';
import { type Content, h } from '../dom';
import { configErrors } from '../parts';
import { type HostNames, hasDomain, type LinePorts, type LineStatus, type StatusReply } from '../router';
import { checksCard } from './checks';
import type { Addition } from './forward-form';
import { forwardsCard } from './forwards';
import { hostsCard } from './hosts';
import { lineCard } from './line';
import { portsCard } from './port-picture';
import { prefixCard } from './prefix-picture';
import { sourcesCard } from './sources';
import { tiles } from './tiles';
import type { Rates } from './traffic';
import { upnpCard } from './upnp';
import { lineVerdict, noLine, unreachable } from './verdict';

export interface Shown {
  readonly writable: boolean;
  readonly status?: StatusReply;
  /** Why the last refresh failed. */
  readonly failure?: string;
  readonly ports: readonly LinePorts[];
  readonly rates: ReadonlyMap<string, Rates>;
  readonly names: HostNames;
  readonly checks?: readonly Check[];
  readonly checksFailure?: string;
  readonly checking?: boolean;
  readonly repairing?: boolean;
  /** The name of the line whose details show. */
  readonly selected?: string;
  /** The port that was copied last. */
  readonly copied?: string;
  readonly mayForward?: boolean;
  readonly addition?: Addition;
}

const titleOf = (line: LineStatus): string => line.interface ?? line.name;
const columns = (...cards: Content[]): HTMLElement => h('div', { class: 'mapce-columns' }, cards);

function checksOf({ checks }: Shown, { name }: LineStatus): readonly Check[] | undefined {
  return checks?.filter(({ domain = name }) => domain === name);
}

function tabs(lines: readonly LineStatus[], current: LineStatus): HTMLElement {
  const tab = (line: LineStatus): HTMLElement =>
    h(
      'li',
      { class: line === current ? 'cbi-tab' : 'cbi-tab-disabled' },
      h(
        'a',
        { href: '#', 'data-action': 'select', 'data-value': line.name, 'aria-current': `${line === current}` },
        titleOf(line),
      ),
    );
  return h('ul', { class: 'cbi-tabmenu' }, lines.map(tab));
}

function details(shown: Shown, line: LineStatus): Content {
  const overview = columns(h('div', {}, lineCard(line), sourcesCard(line)), checksCard(checksOf(shown, line), shown));
  if (!hasDomain(line)) return overview;
  const ports = shown.ports.find(({ name }) => name === line.name);
  const pool = line.psid_length > 0 && ports;
  const upnp = ports?.upnp && upnpCard(ports.upnp, line.psid_length > 0, shown.names);
  return [
    // The two replies are read moments apart, and the page must not show two counts.
    tiles({ ...line, pool: ports?.pool ?? line.pool }, shown.rates.get(line.name)),
    overview,
    isMapMode(line.mode) && prefixCard(line),
    pool
      ? [portsCard(line, pool), columns(h('div', {}, hostsCard(pool, shown.names), upnp), forwardsCard(pool, shown))]
      : upnp,
  ];
}

/** Figures that could not be refreshed are not shown, as they may no longer be true. */
export function layout(shown: Shown): Content {
  const { status, failure, selected } = shown;
  if (!status || failure !== undefined) return unreachable(failure ?? '');
  const { domains: lines, errors } = status;
  const current = lines.find(({ name }) => name === selected) ?? lines[0];
  const several = lines.length > 1;
  const verdicts = lines.map((line) => lineVerdict(line, checksOf(shown, line), several ? titleOf(line) : '', shown));
  return [
    h('div', { role: 'status' }, current ? verdicts : noLine(), configErrors(errors)),
    h('div', {}, current && several && tabs(lines, current)),
    h('div', {}, current ? details(shown, current) : checksCard(shown.checks, shown)),
  ];
}
