/** The ports to choose for a forward, and whether those that the firewall opens can be reached. */
import type { PortRange } from '../../map/types';
import type { Reservation } from '../../openwrt/fw4/reservations';
import { h } from '../dom';
import { card, hint, mark } from '../parts';
import type { HostNames, LinePorts } from '../router';
import { portRange, t } from '../text';
import { type Addition, forwardForm } from './forward-form';

const listOf = (ranges: readonly PortRange[]): string => ranges.map(portRange).join(', ');

function outcome({ kind, state, reserved }: Reservation): string {
  if (kind === 'NAT rule') {
    return state === 'reserved'
      ? t('A NAT rule sends from here.')
      : t('This NAT rule cannot have these ports, so it has no effect.');
  }
  switch (state) {
    case 'reserved':
      return t('Reserved for this use.');
    case 'partial':
      return t('Only these ports are yours: {ports}', { ports: listOf(reserved) });
    case 'outside':
      return t('This port is not yours, so nobody can reach it.');
    case 'too-wide':
      return t('Too many ports to reserve. Make the range narrower.');
  }
}

function destination({ target }: Reservation, names: HostNames): string {
  if (!target) return '';
  const host = target.host ? (names[target.host] ?? target.host) : t('this router');
  return ` → ${host}${target.ports ? `:${portRange(target.ports)}` : ''}`;
}

function opening(reservation: Reservation, names: HostNames): HTMLElement {
  const { state, name, ports } = reservation;
  const title = [h('b', {}, listOf(ports)), ` ${name}${destination(reservation, names)}`];
  return h('li', {}, mark(state === 'reserved' ? 'pass' : 'warn'), h('div', {}, title, hint(outcome(reservation))));
}

interface Controls {
  readonly names: HostNames;
  /** The port on the clipboard. */
  readonly copied?: string;
  readonly mayForward?: boolean;
  readonly addition?: Addition;
}

export function forwardsCard(
  { name, suggested, reservations }: LinePorts,
  { names, copied, mayForward, addition }: Controls,
): HTMLElement {
  const ports = suggested.flatMap(([low, high]) => Array.from({ length: high - low + 1 }, (_, at) => `${low + at}`));
  const button = (port: string): HTMLElement => {
    const look = port === copied ? 'cbi-button cbi-button-positive' : 'cbi-button';
    return h('button', { class: look, 'data-action': 'copy', 'data-value': port }, port);
  };
  const link = h('a', { href: L.url('admin/network/firewall/forwards') }, t('Edit or delete port forwards'));
  return card(
    'forwards',
    t('Port forwards'),
    hint(t('Only your own ports can be reached from the internet. These are free; click one to pick and copy it.')),
    h('div', { class: 'mapce-buttons' }, ports.map(button)),
    h('div', {}, mayForward && forwardForm(name, ports.at(-1), names, addition)),
    h(
      'ul',
      {},
      reservations.map((reservation) => opening(reservation, names)),
    ),
    h(
      'p',
      {},
      link,
      h('span', { role: 'status' }, copied && ports.includes(copied) && ` · ${t('Copied {port}', { port: copied })}`),
    ),
  );
}
