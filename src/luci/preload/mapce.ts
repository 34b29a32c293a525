/** LuCI's Interfaces page leaves out the counters of a dynamic interface. This adds them for mapce's own. */
import baseclass from 'luci/baseclass';
import poll from 'luci/poll';
import { h, update } from '../dom';

const PAGE = 'admin/network/network';
const CLASS = 'mapce-counters';

/** In the words and the format of the other rows. */
function counter(label: string, bytes: number, packets: number): Node {
  const value = '%.2mB (%d %s)'.format(bytes, packets, _('Pkts.'));
  return h('div', { class: 'nowrap' }, h('strong', {}, `${label}: `), value);
}

/** The page keeps LuCI's picture of the network fresh, so this asks the router nothing. */
async function showCounters(): Promise<void> {
  const network = await L.require('network');
  for (const each of await network.getNetworks()) {
    if (!each.isDynamic() || each.getProtocol() !== 'map') continue;
    const cell = document.querySelector(`[data-sid="${CSS.escape(each.getName())}"] [data-name="_ifacestat"]`);
    if (!cell) continue;
    const device = each.getL3Device();
    update(
      cell.querySelector(`.${CLASS}`) ?? cell.appendChild(h('div', { class: CLASS })),
      device
        ? [
            counter(_('RX'), device.getRXBytes(), device.getRXPackets()),
            counter(_('TX'), device.getTXBytes(), device.getTXPackets()),
          ]
        : [],
    );
  }
}

// LuCI loads this file for every page.
if (L.env.dispatchpath?.join('/') === PAGE) poll.add(showCounters, 1);

export default baseclass.extend({});
