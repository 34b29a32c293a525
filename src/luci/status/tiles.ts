/** The four figures that people come for. */
import type { DomainSummary } from '../../map/summary';
import { formatBytes } from '../../status/render';
import { h } from '../dom';
import type { LineStatus } from '../router';
import { bitRate, count, ipv4Of, t } from '../text';
import type { Rates } from './traffic';

type Line = LineStatus & DomainSummary;

function tile(label: string, value: string, note: string): HTMLElement {
  return h('div', { class: 'mapce-card' }, h('span', {}, label), h('strong', {}, value), h('span', {}, note));
}

function addressNote({ psid_length, nat }: Line): string {
  if (psid_length > 0) return t('Shared');
  return nat === false ? t('Routed without NAT') : t('Yours alone');
}

function portsTile({ psid_length, port_count, pool }: Line): HTMLElement {
  if (psid_length === 0) return tile(t('Ports'), t('All'), t('No restriction'));
  return tile(t('Ports'), count(port_count), pool ? t('{count} in use', { count: count(pool.used) }) : '');
}

function trafficTile(label: string, rate: number | undefined, bytes = 0): HTMLElement {
  return tile(label, rate === undefined ? '–' : bitRate(rate), t('{size} in all', { size: formatBytes(bytes) }));
}

export function tiles(line: Line, rates: Rates | undefined): HTMLElement {
  return h(
    'div',
    { class: 'mapce-tiles' },
    line.carrier_nat
      ? [
          tile(t('Public IPv4 address'), t("The provider's"), t('Shared')),
          tile(t('Port forwards'), t('Not possible'), t('Use IPv6 to reach your devices')),
        ]
      : [tile(t('Public IPv4 address'), ipv4Of(line), addressNote(line)), portsTile(line)],
    trafficTile(t('Download'), rates?.down, line.counters?.rx_bytes),
    trafficTile(t('Upload'), rates?.up, line.counters?.tx_bytes),
  );
}
