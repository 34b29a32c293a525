/** rpcd's protocol for plugins: `list` names the methods, and `call METHOD` reads JSON and answers in JSON. */

import { MapceError, messageOf, quote } from '../../errors';
import type { Host } from '../../host/host';
import { METHODS } from './methods';

export function listMethods(): object {
  return Object.fromEntries(Object.entries(METHODS).map(([name, { signature }]) => [name, signature]));
}

/** rpcd drops standard error and the exit status, so a failure is a reply too. */
export function callMethod(host: Host, name: string): object {
  try {
    const method = Object.hasOwn(METHODS, name) ? METHODS[name] : undefined;
    if (!method) throw new MapceError(`${quote(name)} is not a method; use ${Object.keys(METHODS).join(', ')}`);
    const { ubus_rpc_session: _session, ...message } = JSON.parse(host.readText('/proc/self/fd/0') || '{}');
    return method.call(host, message);
  } catch (error) {
    return { error: messageOf(error) };
  }
}
