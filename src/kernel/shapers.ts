/**
 * The WAN has room for one qdisc that holds filters, and the shapers disagree on its kind. SQM deletes an `ingress`
 * qdisc to add its own, and fails on `clsact`. qosify shares a `clsact`, and on `ingress` takes downloads for uploads.
 */
import type { Host } from '../host/host';
import type { Filter, HookKind } from './hooks';
import { run } from './tools';

const QOSIFY_SERVICE = '/etc/init.d/qosify';
const QOSIFY_PREFS = { first: 0x110, last: 0x115 };

/**
 * The kind that mapce may add to the WAN. It goes by what is installed, since a shaper starts without warning. Beside
 * both there is none: downloads then take the IPv6 route, as they do behind a running shaper.
 */
export function harmlessHook(host: Host): HookKind | undefined {
  if (!host.exists(QOSIFY_SERVICE)) return 'ingress';
  return host.exists('/usr/lib/sqm/functions.sh') ? undefined : 'clsact';
}

export const isQosifys = ({ pref }: Filter): boolean => pref >= QOSIFY_PREFS.first && pref <= QOSIFY_PREFS.last;

/** Makes a running qosify add its filters again. A reload alone skips each device whose settings are unchanged. */
export function reattachQosify(host: Host): void {
  if (host.exec(['ubus', 'call', 'qosify', 'config', '{}']).status === 0) run(host, [QOSIFY_SERVICE, 'reload']);
}
