/** ubus and the system log. Text reaches both as one argument, never through a shell. */

import { MapceError } from '../errors';
import type { Host } from '../host/host';

/** Undefined if the object is absent or, as netifd does for an interface in teardown, refuses. */
export function ubus<Reply>(host: Host, object: string, method: string, message: object = {}): Reply | undefined {
  const { status, stdout, stderr } = host.exec(['ubus', '-t', '10', 'call', object, method, JSON.stringify(message)]);
  if (status === 0) return JSON.parse(stdout.trim() || '{}');
  if (/Not found|Permission denied/.test(stderr)) return undefined;
  const cause = /\(([^()]+)\)\s*$/.exec(stderr)?.[1] ?? (stderr.trim() || `status ${status}`);
  throw new MapceError(`ubus call ${object} ${method} failed (${cause}); check that OpenWrt's services are running`);
}

export function sendEvent(host: Host, type: string, message: object): void {
  host.exec(['ubus', 'send', type, JSON.stringify(message)]);
}

export function log(host: Host, level: 'notice' | 'warn' | 'err', message: string): void {
  host.exec(['logger', '-t', 'mapce', '-p', `daemon.${level}`, '--', message.replace(/[^ -~\xa0-\uffff]+/g, ' ')]);
}
