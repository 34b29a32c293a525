/** Mechanism, addresses, lease and drops. */
import { relayText } from '../../map/summary';
import { formatDuration } from '../../status/render';
import { type Content, h } from '../dom';
import { card, facts } from '../parts';
import type { LineStatus } from '../router';
import { DROP_REASONS } from '../tables';
import { addressLabel, count, MECHANISMS, t, translate } from '../text';

function mechanism({ mode, fmr_count: fmrs, source }: LineStatus): Content {
  const found = source === 'builtin' ? t('from the built-in rules') : t('from the provider');
  const origin = source === 'static' ? t('from your rules') : found;
  return mode && [MECHANISMS[mode], origin, ...(fmrs ? [t('direct to other customers (mesh)')] : [])].join(' · ');
}

export function duration(seconds: number): string {
  return formatDuration(seconds).replace(/(\d+) (d|h|min|s)/g, (_match, n: string, unit: 'd' | 'h' | 'min' | 's') => {
    return { d: t('{n} d', { n }), h: t('{n} h', { n }), min: t('{n} min', { n }), s: t('{n} s', { n }) }[unit];
  });
}

function lease({ lease }: LineStatus): string {
  if (!lease) return t('None');
  const { renews_in: renewal, expires_in: expiry } = lease;
  const end = expiry === undefined ? t('Never expires') : t('Expires in {time}', { time: duration(expiry) });
  return renewal === undefined ? end : `${end} · ${t('renews in {time}', { time: duration(renewal) })}`;
}

function drops({ counters }: LineStatus): Content {
  if (!counters) return undefined;
  const reasons = Object.entries(counters.drops)
    .filter(([, packets]) => packets > 0)
    .sort(([, a], [, b]) => b - a);
  if (reasons.length === 0) return t('None');
  const total = reasons.reduce((sum, [, packets]) => sum + packets, 0);
  const items = reasons.map(([reason, packets]) =>
    h('li', { title: reason }, h('b', {}, count(packets)), ' ', translate(DROP_REASONS[reason] ?? reason)),
  );
  return h('details', {}, h('summary', {}, t('{count}, by reason', { count: count(total) })), h('ul', {}, items));
}

function detour({ egress }: LineStatus): Content {
  return egress && egress.by !== 'line' && ([egress.device, egress.gateway].filter(Boolean).join(' → ') || t('None'));
}

function cache({ offload }: LineStatus): Content {
  if (!offload) return undefined;
  const { devices, share } = offload;
  if (devices.length === 0) return t('Off');
  return `${devices.join(', ')} · ${t('carried {percent}% of the packets', { percent: Math.floor(share * 100) })}`;
}

export function lineCard(line: LineStatus): HTMLElement {
  const { ipv6, legacy, device, mtu, uplink, wan } = line;
  return card(
    'line',
    t('Line'),
    facts([
      [t('Mechanism'), mechanism(line)],
      [t('IPv6 prefix'), line.prefix ?? line.lease?.prefix ?? t('None')],
      [addressLabel(line), ipv6 && [ipv6, legacy && ` · ${t('legacy format')}`]],
      [t("Provider's relay"), relayText(line)],
      [t('Lease'), lease(line)],
      [t('Interface'), mtu ? `${device} → ${uplink ?? wan} · MTU ${mtu}` : (uplink ?? wan)],
      [t('Routing table'), line.table !== undefined && `${line.table}`],
      [t('IPv4 leaves by'), detour(line)],
      [t('Flow cache'), cache(line)],
      [t('Dropped packets'), drops(line)],
    ]),
  );
}
