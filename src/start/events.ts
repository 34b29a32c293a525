/** The bundle's first part: OpenWrt's events, for which a line waits. */
import { isEvent, openwrtEvent } from '../cli/openwrt-events';
import { host, serve } from './process';

const isHere = host.args[0] === 'openwrt' && isEvent(host.args[1]);
if (isHere) serve({ openwrt: openwrtEvent });
if (!isHere) NEXT_PART();
