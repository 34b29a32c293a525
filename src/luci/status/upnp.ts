/** The ports that devices have asked miniupnpd for. */
import type { UpnpStatus } from '../../openwrt/upnp/report';
import { h } from '../dom';
import { card, hint, notice } from '../parts';
import type { HostNames } from '../router';
import { portRange, t } from '../text';
import { duration } from './line';

function mapping(each: UpnpStatus['mappings'][number], names: HostNames): HTMLElement {
  const { protocol, port, host, host_port: hostPort, description, expires_in: seconds } = each;
  const notes = [description, seconds !== undefined && t('Expires in {time}', { time: duration(seconds) })];
  const title = [h('b', {}, `${port}`), ` ${protocol.toUpperCase()} → ${names[host] ?? host}:${hostPort}`];
  return h('li', {}, h('div', {}, title, hint(notes.filter(Boolean).join(' · '))));
}

function offer({ share }: UpnpStatus, shared: boolean): HTMLElement {
  if (!shared) return hint(t('Devices can ask for any port.'));
  if (share.length === 0) return notice('warn', t('The rules of UPnP allow none of your ports.'));
  const ranges = share.map((range) => [' ', h('b', {}, portRange(range))]);
  return hint(t('Devices can ask for these ports:'), ranges);
}

export function upnpCard(upnp: UpnpStatus, shared: boolean, names: HostNames): HTMLElement {
  const items = upnp.mappings.map((each) => mapping(each, names));
  return card(
    'upnp',
    t('UPnP, NAT-PMP and PCP'),
    upnp.running ? offer(upnp, shared) : notice('warn', t('The UPnP service is on, but not running.')),
    h('ul', {}, items.length > 0 ? items : h('li', {}, t('No device has asked for a port.'))),
  );
}
