/** The questions that one pass came across. A pass sends nothing, so another process asks them, and procd keeps time. */
import { type Host, uptime } from '../../host/host';
import { NEVER } from '../../provision/discovery/ask';
import { dueAt, type Finding, type Place } from '../../provision/discovery/findings';
import { FindingStore } from '../../state/findings';
import { ubus } from '../tools';
import { RULES_DIRECTORY } from '../uci/config';

const MAPCE = '/usr/sbin/mapce';
const TIMER = 'mapce-timer';

export interface Errand {
  readonly key: string;
  readonly place: Place;
  readonly store: FindingStore;
}

export class Agenda {
  readonly due: Errand[] = [];
  /** When the next pass is needed, in seconds since boot. */
  wakeAt = NEVER;
  private readonly stores = new Map<string, FindingStore>();

  constructor(private readonly host: Host) {}

  finding(key: string, place: Place): Finding | undefined {
    const store = this.stores.get(place.wan) ?? new FindingStore(this.host, place.wan, RULES_DIRECTORY);
    this.stores.set(place.wan, store);
    const finding = store.get(key);
    const at = dueAt(key, finding, place);
    if (at <= uptime(this.host)) this.due.push({ key, place, store });
    else this.wakeAt = Math.min(this.wakeAt, Math.ceil(at));
    return finding;
  }

  wakeIn(seconds: number): void {
    this.wakeAt = Math.min(this.wakeAt, Math.ceil(uptime(this.host) + seconds));
  }
}

export function startAsking(host: Host): void {
  host.exec(['sh', '-c', 'setsid "$0" openwrt discover </dev/null >/dev/null 2>&1 &', MAPCE]);
}

/** A trigger's delay is a timer inside procd. It cannot be shortened, so each time makes a command of its own. */
export function setTimer(host: Host, at: number): void {
  const command = ['run_script', MAPCE, 'openwrt', 'sync', 'timer', `${at}`];
  const delay = Math.max(1, Math.ceil(at - uptime(host))) * 1000;
  ubus(host, 'service', 'set', { name: TIMER, triggers: [[TIMER, command, delay]] });
  ubus(host, 'service', 'event', { type: TIMER, data: {} });
  ubus(host, 'service', 'delete', { name: TIMER });
}
