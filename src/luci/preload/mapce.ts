/** LuCI's Interfaces page leaves out the counters of a dynamic interface. This adds them for mapce's own. */
import baseclass from 'luci/baseclass';
import poll from 'luci/poll';
import { h, update } from '../dom';
import { type LineStatus, Router } from '../router';
import { ubus } from '../ubus';

const PAGE = 'admin/network/network';
const CLASS = 'mapce-counters';

/** In the words and the format of the other rows. */
function counter(label: string, bytes: number, packets: number): Node {
  const value = '%.2mB (%d %s)'.format(bytes, packets, _('Pkts.'));
  return h('div', { class: 'nowrap' }, h('strong', {}, `${label}: `), value);
}

/** Cached packets skip the map device, so only mapce has counted them. It is asked again only while a cache is on. */
let cachedLines: readonly LineStatus[] | undefined;

async function askMapce(): Promise<void> {
  if (cachedLines?.length === 0) return;
  const { domains } = await new Router(ubus).status().catch(() => ({ domains: [] }));
  cachedLines = domains.filter(({ offload }) => offload?.devices.length);
}

/** The page keeps LuCI's picture of the network fresh. */
async function showCounters(): Promise<void> {
  const network = await L.require('network');
  for (const each of await network.getNetworks()) {
    if (!each.isDynamic() || each.getProtocol() !== 'map') continue;
    const cell = document.querySelector(`[data-sid="${CSS.escape(each.getName())}"] [data-name="_ifacestat"]`);
    if (!cell) continue;
    const device = each.getL3Device();
    const own = cachedLines?.find((line) => line.interface === each.getName())?.counters;
    update(
      cell.querySelector(`.${CLASS}`) ?? cell.appendChild(h('div', { class: CLASS })),
      device
        ? [
            counter(_('RX'), own?.rx_bytes ?? device.getRXBytes(), own?.rx_packets ?? device.getRXPackets()),
            counter(_('TX'), own?.tx_bytes ?? device.getTXBytes(), own?.tx_packets ?? device.getTXPackets()),
          ]
        : [],
    );
  }
}

// LuCI loads this file for every page.
if (L.env.dispatchpath?.join('/') === PAGE) {
  poll.add(askMapce, 5);
  poll.add(showCounters, 1);
}

export default baseclass.extend({});
